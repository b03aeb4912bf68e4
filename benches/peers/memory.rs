//! A process's peak anonymous memory. The kernel's own peak also counts mapped files, which it can drop at will.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::bound;

pub struct Peak(Arc<AtomicU64>);

impl Peak {
    /// Looks every 10 ms, for as long as the process lives.
    pub fn watch(process: u32) -> Self {
        let peak = Arc::new(AtomicU64::new(0));
        let kilobytes = move || {
            let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
            status
                .lines()
                .find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next()?.parse().ok())
        };
        let seen = peak.clone();
        std::thread::spawn(move || {
            while let Some(kilobytes) = kilobytes() {
                seen.fetch_max(kilobytes, Relaxed);
                std::thread::sleep(Duration::from_millis(10));
            }
        });
        Self(peak)
    }

    pub fn megabytes(&self) -> f64 {
        self.0.load(Relaxed) as f64 * 1_024.0 / 1e6
    }
}

pub fn row(work: &str, megabytes: f64) {
    crate::row(&format!("{work}, peak memory"), format!("{megabytes:.0} MB"), bound(megabytes, 300.0, "MB"));
}
