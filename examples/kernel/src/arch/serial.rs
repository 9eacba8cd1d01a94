//! The 16550 serial port, which each machine but Arm's has.

use core::fmt;

use uart_16550::Uart16550;
use uart_16550::backend::Backend;

pub fn write(uart: Uart16550<impl Backend>, text: fmt::Arguments<'_>) {
    struct Sink<B: Backend>(Uart16550<B>);

    impl<B: Backend> fmt::Write for Sink<B> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.send_bytes_exact(text.as_bytes());
            Ok(())
        }
    }

    let _ = fmt::write(&mut Sink(uart), text);
}

/// # Safety
///
/// A port's registers are at `address`, and the caller has it to itself.
#[cfg(not(target_arch = "x86_64"))]
pub unsafe fn write_at(address: usize, text: fmt::Arguments<'_>) {
    let registers = core::ptr::NonNull::new(core::ptr::with_exposed_provenance_mut(address));
    // SAFETY: the caller says so.
    write(unsafe { Uart16550::new_mmio(registers.unwrap(), 1) }.unwrap(), text);
}
