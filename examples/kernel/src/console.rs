//! `println!`, for tasks and interrupt handlers.

use core::fmt;

use percpu_runtime::IrqGuard;
use spin::mutex::SpinMutex;

pub fn print(text: fmt::Arguments<'_>) {
    static LOCK: SpinMutex<()> = SpinMutex::new(());

    let _no_interrupts = IrqGuard::new();
    let _alone = LOCK.lock();
    crate::arch::write_console(text);
}

macro_rules! println {
    ($($text:tt)*) => {
        $crate::console::print(format_args!("{}\n", format_args!($($text)*)))
    };
}
