//! Whole nodes in one thread, on simulated clocks, randomness and network. The test steps each part.

mod network;
mod sequencer;
mod tests;
mod world;
