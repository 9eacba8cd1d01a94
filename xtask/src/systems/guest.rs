//! Runs tests on a real Linux kernel under qemu-system. qemu-user has no rseq.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use crate::support::machine::Machine;
use crate::support::run::{Run, command, is_test, work_folder};
use crate::support::setup::{ARM64_LINUX, LINUX_SOURCE};
use crate::support::toolchain;

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// These test sizes that take too long under emulation, and no code that depends on the processor.
const SKIPPED: &[&str] = &[
    "thousands",
    "detached_threads",
    "limits_give",
    "counters_pack",
    "area_is_held_exactly",
    "heap::",
    "memory_follows",
];

/// Debian 12 has no riscv64 kernel, so a small one is built from its source. Without `JUMP_LABEL`, its
/// vDSO reads through a null pointer when `clock_gettime` meets an update of the clock.
const RISCV64_OPTIONS: &str = "64BIT ARCH_RV64I MMU SMP FPU RISCV_ISA_C SOC_VIRT PREEMPT HZ_1000 \
    HIGH_RES_TIMERS BLK_DEV_INITRD BINFMT_ELF SERIAL_8250 SERIAL_8250_CONSOLE SERIAL_OF_PLATFORM \
    PROC_FS SYSFS DEVTMPFS JUMP_LABEL";

/// That kernel has no seccomp filters, which would need its whole network stack.
const NEED_SECCOMP: &[&str] =
    &["sandbox::", "keeps_errno", "without_sys", "_refused", "spare_with_no_annex"];

fn riscv64_linux() -> Result<PathBuf> {
    let folder = work_folder("riscv64-linux")?;
    let image = folder.join("Image");
    if !image.exists() {
        println!("Building Linux for riscv64. This takes minutes, once.");
        let source = work_folder("riscv64-linux/source")?;
        let in_source = |words: &str| command(words).current_dir(&source).run();
        in_source(&format!(
            "tar -xf {LINUX_SOURCE} --strip-components=1 --exclude=drivers/gpu/drm/amd/include"
        ))?;
        let options: String =
            RISCV64_OPTIONS.split_whitespace().map(|name| format!("CONFIG_{name}=y\n")).collect();
        fs::write(source.join("small.config"), options)?;
        let make = "make -s ARCH=riscv CROSS_COMPILE=riscv64-linux-gnu-";
        in_source(&format!("{make} KCONFIG_ALLCONFIG=small.config allnoconfig"))?;
        in_source(&format!("{make} -j{} Image", std::thread::available_parallelism()?))?;
        fs::copy(source.join("arch/riscv/boot/Image"), &image)?;
        fs::remove_dir_all(source)?;
    }
    Ok(image)
}

/// Adds a program, and enough plug-ins for it that they find their threads' state in each way: in
/// glibc's reserve of static storage, through a thread key, and through a TLS descriptor.
fn add_plugins(architecture: &str, target: &str, files: &Path) -> Result<()> {
    let gcc = format!("{architecture}-linux-gnu-gcc");
    let mut build = toolchain::cargo("build", target, &format!("-C linker={gcc}"))?;
    build.words("--release --manifest-path tests/link/Cargo.toml -p plugin").run()?;
    let plugin = toolchain::output_folder(target)?.join("release/libplugin.so");
    fs::create_dir(files.join("plugins"))?;
    for number in 0..40 {
        fs::copy(&plugin, files.join(format!("plugins/{number}.so")))?;
    }
    command(&format!("{gcc} -O1 -pthread tests/link/c/objects.c -o"))
        .arg(files.join("objects"))
        .run()
}

/// Boots with the tests among `executables` in `/tests`, and the other one as `/init`.
pub fn run(architecture: &str, target: &str, executables: &[PathBuf]) -> Result<()> {
    let (kernel, console, unsupported) = match architecture {
        "aarch64" => (ARM64_LINUX.into(), "ttyAMA0", &[][..]),
        _ => (riscv64_linux()?, "ttyS0", NEED_SECCOMP),
    };
    let files = work_folder(&format!("guest-{architecture}"))?;
    fs::remove_dir_all(&files)?;
    fs::create_dir_all(files.join("tests"))?;
    for (position, executable) in executables.iter().enumerate() {
        let name =
            if is_test(executable) { format!("tests/{position}") } else { "init".to_owned() };
        fs::copy(executable, files.join(name))?;
    }
    add_plugins(architecture, target, &files)?;
    fs::create_dir(files.join("lib"))?;
    for library in fs::read_dir(format!("/usr/{architecture}-linux-gnu/lib"))? {
        let library = library?;
        let name = library.file_name().to_string_lossy().into_owned();
        if ["ld-linux", "libc.so.", "libm.so.", "libgcc_s.so."]
            .iter()
            .any(|start| name.starts_with(start))
        {
            fs::copy(library.path(), files.join("lib").join(name))?;
        }
    }
    let archive = files.with_extension("cpio");
    let mut pack = command("sh -c");
    pack.arg("find . | cpio --quiet -o -H newc").current_dir(&files);
    pack.stdout(fs::File::create(&archive)?).run()?;

    let skips: String =
        SKIPPED.iter().chain(unsupported).map(|name| format!("--skip {name} ")).collect();
    let mut qemu = Machine::named(architecture)?.qemu();
    qemu.words("-smp 2 -m 2048 -kernel").arg(kernel).arg("-initrd").arg(archive).arg("-append");
    qemu.arg(format!("console={console} quiet panic=-1 PROPTEST_CASES=24 -- --include-ignored --test-threads=1 --color=never {skips}"));
    qemu.expect_lines(&["GUEST PASSED"], TIME_LIMIT)
}
