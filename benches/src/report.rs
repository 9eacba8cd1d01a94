//! Carries figures from the processes that measure them, and prints them as Markdown tables.

use std::fmt;

/// Gives one run's value for a cell. Rows and columns come in the order of their first values.
pub fn record(title: &str, row: &str, column: &str, value: f64) {
    println!("{title}\t{row}\t{column}\t{value}");
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

struct Sample<'a> {
    title: &'a str,
    row: &'a str,
    column: &'a str,
    value: f64,
}

impl<'a> Sample<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let [title, row, column, value] = line.split('\t').collect::<Vec<_>>().try_into().ok()?;
        Some(Self { title, row, column, value: value.parse().ok()? })
    }
}

/// The samples that have one title. There is at least one.
pub(crate) struct Table<'a>(Vec<Sample<'a>>);

impl<'a> Table<'a> {
    /// The tables in what [`record`] has printed.
    pub(crate) fn all_in(records: &'a str) -> Vec<Self> {
        let mut tables = Vec::<Self>::new();
        for line in records.lines() {
            let sample = Sample::parse(line).expect("a job prints only records");
            match tables.iter_mut().find(|table| table.0[0].title == sample.title) {
                Some(table) => table.0.push(sample),
                None => tables.push(Self(vec![sample])),
            }
        }
        tables
    }

    pub(crate) fn rows(&self) -> Vec<&'a str> {
        distinct(self.0.iter().map(|sample| sample.row))
    }

    /// One value for each run.
    pub(crate) fn values(&self, row: &str, column: &str) -> Vec<f64> {
        let samples = self.0.iter().filter(|sample| (sample.row, sample.column) == (row, column));
        samples.map(|sample| sample.value).collect()
    }
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = distinct(self.0.iter().map(|sample| sample.column));
        writeln!(f, "| {} | {} |", self.0[0].title, columns.join(" | "))?;
        writeln!(f, "| --- |{}", " --: |".repeat(columns.len()))?;
        self.rows().into_iter().try_for_each(|row| {
            let cells = columns.iter().map(|column| median_and_range(self.values(row, column)));
            writeln!(f, "| {row} | {} |", Vec::from_iter(cells).join(" | "))
        })
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(&name) {
            seen.push(name);
        }
        seen
    })
}

/// As `1.05 (0.98–1.12)`. The range is left out where all runs agree.
fn median_and_range(mut values: Vec<f64>) -> String {
    values.sort_by(f64::total_cmp);
    let (Some(&least), Some(&most)) = (values.first(), values.last()) else { return String::new() };
    let decimals = if values.iter().all(|value| value.fract() == 0.0) { 0 } else { 2 };
    let middle = median(values);
    let decimals = decimals - decimals.min(middle.log10() as usize);
    let [least, middle, most] = [least, middle, most].map(|value| format!("{value:.decimals$}"));
    if least == most { middle } else { format!("{middle} ({least}–{most})") }
}
