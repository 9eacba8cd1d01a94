//! The command line of each benchmark.
//!
//! `WORD` runs only the sections whose name contains it, `--list` names them all, and `--chart FILE`
//! draws the table of increments in an executable.
//!
//! A section is made of jobs. Each run of a job is a process of its own, so it has a fresh heap and
//! other addresses. A figure is the median of those runs, with their range.

use std::process::{Command, Stdio};
use std::{env, fmt, fs};

use crate::chart;
use crate::report::Table;
use crate::system::{shared_object, this_program};

const RUNS: usize = 5;

/// The name of the section that the chart shows.
pub const CHARTED: &str = "calls-executable";

/// How a job's process differs from a usual one.
#[derive(Clone, Copy, Debug)]
pub enum Setting {
    /// It uses the portable backend.
    Portable,
    /// glibc registers no rseq block, so `sched_getcpu` calls the vDSO.
    NoRseqInGlibc,
    /// It loads this shared object at start-up, as if it were linked with it.
    Preload(&'static str),
    /// `/sys` lists this many CPUs.
    Host(usize),
}

struct Job {
    settings: Vec<Setting>,
    measure: Box<dyn Fn()>,
}

impl Job {
    fn command(&self) -> Command {
        let mut command = Command::new("env");
        for setting in &self.settings {
            match *setting {
                Setting::Portable => command.env("PERCPU_BACKEND", "portable"),
                Setting::NoRseqInGlibc => command.env("GLIBC_TUNABLES", "glibc.pthread.rseq=0"),
                Setting::Preload(name) => command.env("LD_PRELOAD", shared_object(name)),
                Setting::Host(cpus) => command
                    .args(["unshare", "--map-root-user", "--mount", "sh", "-c"])
                    .arg(format!(
                        "cd /sys/devices/system && mount -t ramfs none cpu && \
                         echo 0-{} | tee cpu/possible > cpu/online && exec \"$0\" \"$@\"",
                        cpus - 1
                    )),
            };
        }
        command.arg(this_program());
        command
    }
}

/// Tables that can be asked for by name.
pub struct Section {
    name: &'static str,
    jobs: Vec<Job>,
}

impl Section {
    /// Makes one that has no jobs.
    pub fn new(name: &'static str) -> Self {
        Self { name, jobs: Vec::new() }
    }

    /// Adds a job, which gives its figures to [`record`](crate::report::record).
    pub fn job(mut self, settings: &[Setting], measure: impl Fn() + 'static) -> Self {
        self.jobs.push(Job { settings: settings.to_vec(), measure: Box::new(measure) });
        self
    }

    /// The jobs take turns, so that noise falls on all of them alike.
    fn records(&self) -> String {
        let run = |(position, job): (usize, &Job)| {
            let mut command = job.command();
            command.args([self.name, "--job", &position.to_string()]).stderr(Stdio::inherit());
            let output = command.output().expect("the job starts");
            assert!(output.status.success(), "{command:?} ended with {}", output.status);
            String::from_utf8(output.stdout).expect("records are text")
        };
        (0..RUNS).flat_map(|_| self.jobs.iter().enumerate()).map(run).collect()
    }
}

impl fmt::Debug for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// Does what the command line asks.
pub fn run(sections: impl IntoIterator<Item = Section>) {
    let mut sections = sections.into_iter();
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    let (mut word, mut chart_file) = (String::new(), None);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--list" => return sections.for_each(|section| println!("{}", section.name)),
            "--chart" => chart_file = Some(arguments.next().expect("`--chart` needs a file name")),
            "--job" => {
                let section = sections.find(|section| section.name == word).expect("it exists");
                let position = arguments.next().and_then(|number| number.parse::<usize>().ok());
                return (section.jobs[position.expect("`--job` needs a number")].measure)();
            }
            _ => word = argument,
        }
    }
    for section in sections.filter(|section| section.name.contains(&word)) {
        println!("\n{}", section.name);
        let records = section.records();
        let tables = Table::all_in(&records);
        tables.iter().for_each(|table| print!("\n{table}"));
        if let (CHARTED, Some(file)) = (section.name, &chart_file) {
            fs::write(file, chart::draw(&tables[0])).expect("the chart's file is writable");
        }
    }
}
