//! Draws a table as an SVG bar chart, on a logarithmic scale.

use std::fmt::Write;

use crate::report::{Table, median};
use crate::timing::{THREADS, column};

const COLOURS: [&str; THREADS.len()] = ["#9ecae1", "#08519c"];
const LEFT: f64 = 240.0;
const TOP: usize = 56;
const BAR: usize = 11;
const ROW: usize = BAR * THREADS.len() + 9;

fn x(ratio: f64) -> f64 {
    LEFT + 56.0 * (ratio / 0.25).log2().max(0.0)
}

pub(crate) fn draw(table: &Table) -> String {
    let bottom = TOP + ROW * table.rows().len();
    let mut svg = String::new();
    let mut line = |text: String| writeln!(svg, "{text}").expect("a string takes any text");
    let text = |x: f64, y: usize, anchor: &str, words: &str| {
        format!(r#"<text x="{x:.0}" y="{y}" text-anchor="{anchor}">{words}</text>"#)
    };
    let bar = |x: f64, y: usize, width: f64, colour: &str| {
        format!(
            r#"<rect x="{x:.0}" y="{y}" width="{width:.0}" height="{}" fill="{colour}"/>"#,
            BAR - 1
        )
    };

    line(format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="800" height="{}" font-family="sans-serif" font-size="11">"#,
        bottom + 24
    ));
    line(r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned());
    line(text(
        LEFT,
        18,
        "start",
        "Time for one increment behind a call, as a multiple of a bare rseq add (log scale)",
    ));
    for (position, (threads, colour)) in THREADS.into_iter().zip(COLOURS).enumerate() {
        let left = LEFT + 100.0 * position as f64;
        line(bar(left, 29, 14.0, colour));
        let plural = if threads == 1 { "" } else { "s" };
        line(text(left + 18.0, 38, "start", &format!("{threads} thread{plural}")));
    }
    for ratio in [1.0, 4.0, 16.0, 64.0] {
        line(format!(r##"<path d="M{:.0} {}V{bottom}" stroke="#ddd"/>"##, x(ratio), TOP - 4));
        line(text(x(ratio), bottom + 14, "middle", &format!("{ratio}×")));
    }
    for (row, name) in table.rows().into_iter().enumerate() {
        let top = TOP + ROW * row;
        line(text(LEFT - 8.0, top + 14, "end", &name.replace('`', "")));
        for (position, (threads, colour)) in THREADS.into_iter().zip(COLOURS).enumerate() {
            let ratio = median(table.values(name, &column(threads, "× bare")));
            let (end, y) = (x(ratio), top + BAR * position);
            line(bar(LEFT, y, end - LEFT, colour));
            line(text(end + 4.0, y + 9, "start", &format!("{ratio:.2}")));
        }
    }
    line("</svg>".to_owned());
    svg
}
