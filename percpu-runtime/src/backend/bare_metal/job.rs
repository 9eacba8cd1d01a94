//! A guard is cheap here, so each job runs inside one.

use super::hold::Hold;
use crate::backend::job::Job;

#[inline(always)]
pub(crate) fn run<J: Job>(job: J, input: J::Input) -> J::Output {
    let hold = Hold::new();
    // SAFETY: the hold makes the task the owner.
    unsafe { job.as_owner(hold.area(), input) }
}
