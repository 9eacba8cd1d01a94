//! The Cortex-M0 of a BBC micro:bit, or the Cortex-M3 of an LM3S6965.

pub use cortex_m::interrupt::enable as unmask_interrupts;
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::{entry, exception};

#[entry]
fn main() -> ! {
    crate::run()
}

#[exception]
fn SysTick() {
    crate::on_tick();
}

pub fn mask_interrupts() -> bool {
    let was_enabled = cortex_m::register::primask::read().is_active();
    cortex_m::interrupt::disable();
    was_enabled
}

pub fn start_timer() {
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(8_000);
    timer.enable_interrupt();
    timer.enable_counter();
}
