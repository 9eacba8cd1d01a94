//! Whatever needs more than cargo: kernels, other targets, linkers and disassembly.

mod kernels;
mod linking;
mod mutation;
mod source;
mod speed;
mod support;
mod systems;

use std::env;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::kernels::{arceos, asterinas, kernel, microcontrollers};
use crate::linking::{bolt, link, package, python};
use crate::mutation::mutate;
use crate::source::lint;
use crate::speed::{asm, bench};
use crate::support::{run, setup};
use crate::systems::{checkers, cross, exhaustive, processes, wasm_threads};

const USAGE: &str = "\
Usage: cargo xtask COMMAND

  setup [GROUP...]     Install what the other commands need (Debian)
  kernel BUILD         Boot the example kernel on 4 CPUs: x86_64, aarch64, riscv64, loongarch64,
                       one of their variants, or all
  arceos ARCHITECTURE  Boot ArceOS on the library: x86_64, aarch64 or riscv64
  asterinas            Boot a kernel on Asterinas's ostd, which keeps its own base register
  microcontrollers     Boot two cores that have no compare-and-swap, and a Cortex-M3 from flash
  fallback             Test the fallback in a process, and as WebAssembly
  wasm-threads         Test WebAssembly with threads
  sanitisers           Test under the leak and thread sanitisers
  miri                 Test under Miri, if it is installed
  exhaustive           Run the tests with longer stress, more cases and larger models
  simulate             Test the bare-metal backend in a process
  asm                  Check the fast paths in the disassembly
  processes            Test under musl, static glibc, valgrind and odd CPU lists
  link [PART...]       Test under each linker and loader, in shared objects and archives
  bolt [VERSION]       Test programs that BOLT has optimised
  python               Run the Python example
  cross SYSTEM         Test on another system: aarch64, riscv64, i686, windows or msvc
  mutate [WORD]        Break the code on purpose, and see that a test fails each time
  lint                 Check the layers, and run rustfmt, clippy and rustdoc for each target
  package              Use the packaged crates, and a git checkout, from outside
  bench [WORD]         Run the benchmarks and draw their chart, or only those with WORD in their name";

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match dispatch(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(arguments: &[&str]) -> Result<()> {
    env::set_current_dir(run::root())?;
    match *arguments {
        ["setup", ref groups @ ..] => setup::install(groups),
        ["kernel", architecture] => kernel::boot(architecture),
        ["arceos", architecture] => arceos::boot(architecture),
        ["asterinas"] => asterinas::boot(),
        ["microcontrollers"] => microcontrollers::boot(),
        ["fallback"] => checkers::fallback(),
        ["wasm-threads"] => wasm_threads::test(),
        ["sanitisers"] => checkers::sanitisers(),
        ["miri"] => checkers::miri(),
        ["exhaustive"] => exhaustive::test(),
        ["simulate"] => kernel::simulate(),
        ["asm"] => asm::check(),
        ["processes"] => processes::test(),
        ["link", ref parts @ ..] => link::test(parts),
        ["bolt"] => bolt::test(bolt::VERSION),
        ["bolt", version] => bolt::test(version),
        ["python"] => python::test(),
        ["cross", system] => cross::test(system),
        ["mutate"] => mutate::run(""),
        ["mutate", word] => mutate::run(word),
        ["lint"] => lint::check(),
        ["package"] => package::test(),
        ["bench"] => bench::run(""),
        ["bench", word] => bench::run(word),
        [] | ["help" | "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => bail!("`{}` is not a command\n\n{USAGE}", arguments.join(" ")),
    }
}
