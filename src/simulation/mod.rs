//! Whole nodes in one thread, on simulated clocks, disks and network, under faults that follow from one seed.
//! `docs/testing.md` says how to run it, and what it checks.

/// Ends the run with this complaint, unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($complaint:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($complaint)+));
        }
    };
}

mod chance;
mod disk;
mod ending;
mod faults;
mod image;
mod machine;
mod network;
mod record;
mod refusals;
mod run;
mod scenes;
mod seeds;
mod sequencer;
mod volume;
mod work;

/// The error says which guarantee was broken.
type Checked<T = ()> = Result<T, String>;
