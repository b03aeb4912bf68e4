//! A bar chart of counts over time. Its coordinates are percentages, so it fits any width.

use askama::Template;
use lazaret_format::{Timestamp, limits::DAY_MS};

use super::words::{Count, Moment};
use crate::{
    env::dates::{HOUR_MS, MINUTE_MS},
    node::catalogue::Tally,
};

const BARS_MIN: u64 = 24;
const BARS_MAX: u64 = 62;
const STEPS: [(u64, &str); 10] = [
    (MINUTE_MS, "minute"),
    (5 * MINUTE_MS, "5 minutes"),
    (15 * MINUTE_MS, "quarter hour"),
    (HOUR_MS, "hour"),
    (6 * HOUR_MS, "6 hours"),
    (DAY_MS, "day"),
    (7 * DAY_MS, "week"),
    (30 * DAY_MS, "30 days"),
    (365 * DAY_MS, "365 days"),
    (100 * 365 * DAY_MS, "century"),
];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "chart.html")]
pub(super) struct Chart {
    bars: Vec<Bar>,
    step: &'static str,
    peak: Count,
    total: Count,
    /// The times at the start, the middle and the end.
    ticks: [String; 3],
}

struct Bar {
    x: f64,
    width: f64,
    height: f64,
    label: String,
}

impl Chart {
    /// Covers at least `start` to `end`, in whole steps.
    pub fn of_refusals(tally: &Tally, start: Timestamp, end: Timestamp) -> Self {
        let bars_at =
            |step_ms: u64| 1 + (end.0 as u64 / step_ms).saturating_sub(start.0.max(0) as u64 / step_ms);
        let (step_ms, step) = STEPS
            .into_iter()
            .find(|(step_ms, _)| bars_at(*step_ms) <= BARS_MAX)
            .unwrap_or(STEPS[STEPS.len() - 1]);
        let length = bars_at(step_ms).max(BARS_MIN);
        let last = end.0 - end.0 % step_ms as i64;
        let start_of = |bar: u64| Timestamp(last + (bar as i64 + 1 - length as i64) * step_ms as i64);
        let label = |bar| {
            Moment(start_of(bar)).formatted(if step_ms < DAY_MS { "%-d %b %H:%M" } else { "%-d %b %Y" })
        };

        let counts: Vec<_> = (0..length).map(|bar| tally.during(start_of(bar), step_ms)).collect();
        let peak = counts.iter().copied().max().unwrap_or(0);
        let slot = 100.0 / length as f64;
        let bars = (0..length).zip(&counts).filter(|(_, count)| **count > 0).map(|(bar, count)| Bar {
            x: slot * (bar as f64 + 0.12),
            width: slot * 0.76,
            // One refusal beside a million must still show.
            height: (100.0 * *count as f64 / peak as f64).max(1.5),
            label: format!("{} from {} UTC", Count(*count).of("refusal"), label(bar)),
        });
        Self {
            bars: bars.collect(),
            step,
            peak: Count(peak),
            total: Count(counts.iter().fold(0, |sum, count| sum.saturating_add(*count))),
            ticks: [0, length / 2, length].map(label),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_refusal_in_the_span_is_in_exactly_one_bar() {
        let end = Timestamp(1_800_000_012_345);
        for span_ms in [0, 59_999, HOUR_MS, DAY_MS, 45 * DAY_MS, 4_000 * DAY_MS, end.0 as u64] {
            let mut tally = Tally::default();
            let start = Timestamp(end.0 - span_ms as i64);
            (0..=100).for_each(|part| tally.add(start.plus(span_ms * part / 100), 3));
            let chart = Chart::of_refusals(&tally, start, end);
            assert_eq!(chart.total.0, 303, "over {span_ms} ms");
            assert!(chart.bars.iter().all(|bar| bar.x + bar.width <= 100.0 && bar.height <= 100.0));
        }
    }
}
