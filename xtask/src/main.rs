//! Whatever needs more than cargo: kernels, other targets, linkers and disassembly.

mod asm;
mod bench;
mod cross;
mod guest;
mod kernel;
mod link;
mod lint;
mod mutate;
mod package;
mod processes;
mod run;
mod setup;
mod toolchain;

use std::env;
use std::process::ExitCode;

use anyhow::{Result, bail};

const USAGE: &str = "\
Usage: cargo xtask COMMAND

  setup [GROUP...]     Install what the other commands need (Debian)
  kernel ARCHITECTURE  Boot the example kernel on 4 CPUs: x86_64, aarch64 or riscv64
  simulate             Test the bare-metal backend in a process
  asm                  Check the fast paths in the disassembly
  processes            Test under musl, static glibc, valgrind and odd CPU lists
  link                 Test under each linker, and in shared objects and archives
  cross SYSTEM         Test on another system: aarch64, riscv64, i686 or windows
  mutate [WORD]        Break the code on purpose, and see that a test fails each time
  lint                 Run rustfmt, clippy and rustdoc, for each target, feature and cfg
  package              Use the packaged crates, and a git checkout, from outside
  bench [builds]       Run the benchmark, draw its chart and time builds";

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
        ["simulate"] => kernel::simulate(),
        ["asm"] => asm::check(),
        ["processes"] => processes::test(),
        ["link"] => link::test(),
        ["cross", system] => cross::test(system),
        ["mutate"] => mutate::run(""),
        ["mutate", word] => mutate::run(word),
        ["lint"] => lint::check(),
        ["package"] => package::test(),
        ["bench"] => bench::run(),
        ["bench", "builds"] => bench::build_times(),
        [] | ["help" | "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => bail!("`{}` is not a command\n\n{USAGE}", arguments.join(" ")),
    }
}
