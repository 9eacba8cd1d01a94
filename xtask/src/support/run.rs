//! Running commands.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use wait_timeout::ChildExt;

/// The top of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the checkout")
}

/// A folder under `target/xtask`, which is made if it is missing.
pub fn work_folder(name: &str) -> Result<PathBuf> {
    let folder = root().join("target/xtask").join(name);
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// A command from words that contain no spaces.
pub fn command(words: &str) -> Command {
    let mut words = words.split_whitespace();
    let mut command = Command::new(words.next().expect("a command has a name"));
    command.args(words);
    command
}

/// Replaces `copy` with the files of the checkout that git does not ignore.
pub fn copy_checkout(copy: &Path) -> Result<()> {
    let _ = fs::remove_dir_all(copy);
    for file in command("git ls-files --cached --others --exclude-standard").text()?.lines() {
        if Path::new(file).exists() {
            fs::create_dir_all(copy.join(file).parent().expect("a file is in a folder"))?;
            fs::copy(file, copy.join(file))?;
        }
    }
    Ok(())
}

/// Cargo builds `guest-init` along with any test.
pub fn is_test(executable: &Path) -> bool {
    executable.parent().is_some_and(|folder| folder.ends_with("deps"))
}

pub trait Run {
    /// Adds arguments that contain no spaces.
    fn words(&mut self, words: &str) -> &mut Self;

    /// Runs it to success.
    fn run(&mut self) -> Result<()>;

    /// Runs it to success, and gives what it printed.
    fn text(&mut self) -> Result<String>;

    /// Runs it, and gives all that it printed if it failed.
    fn failure(&mut self) -> Result<Option<String>>;

    /// Runs cargo, and gives the executables that it built.
    fn executables(&mut self) -> Result<Vec<PathBuf>>;

    /// Runs an emulator and shows its console, where a line must start with each verdict.
    fn expect_lines(&mut self, verdicts: &[&str], limit: Duration) -> Result<()>;
}

impl Run for Command {
    fn words(&mut self, words: &str) -> &mut Self {
        self.args(words.split_whitespace())
    }

    fn run(&mut self) -> Result<()> {
        let status = self.status().with_context(|| format!("cannot start {self:?}"))?;
        ensure!(status.success(), "{self:?} ended with {status}");
        Ok(())
    }

    fn text(&mut self) -> Result<String> {
        let output = self.stderr(Stdio::inherit()).output();
        let output = output.with_context(|| format!("cannot start {self:?}"))?;
        ensure!(output.status.success(), "{self:?} ended with {}", output.status);
        Ok(String::from_utf8(output.stdout)?)
    }

    fn failure(&mut self) -> Result<Option<String>> {
        let output = self.output().with_context(|| format!("cannot start {self:?}"))?;
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Ok((!output.status.success()).then_some(printed))
    }

    fn executables(&mut self) -> Result<Vec<PathBuf>> {
        let messages = self.arg("--message-format=json-render-diagnostics").text()?;
        let executable = |line| {
            let message: serde_json::Value = serde_json::from_str(line).ok()?;
            message["executable"].as_str().map(PathBuf::from)
        };
        Ok(messages.lines().filter_map(executable).collect())
    }

    fn expect_lines(&mut self, verdicts: &[&str], limit: Duration) -> Result<()> {
        let child = self.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
        let mut child = child.with_context(|| format!("cannot start {self:?}"))?;
        let console = BufReader::new(child.stdout.take().expect("it is piped"));
        thread::scope(|scope| {
            let reader = scope.spawn(|| {
                let mut unseen = verdicts.to_vec();
                for line in console.split(b'\n').map_while(Result::ok) {
                    let line = String::from_utf8_lossy(&line);
                    println!("{}", line.trim_end());
                    unseen.retain(|verdict| !line.trim().starts_with(verdict));
                }
                unseen
            });
            if child.wait_timeout(limit)?.is_none() {
                child.kill()?;
                child.wait()?;
                bail!("the machine was still running after {limit:?}; its console is above");
            }
            let unseen = reader.join().expect("the reader does not panic");
            ensure!(unseen.is_empty(), "the console never said {unseen:?}");
            Ok(())
        })
    }
}
