//! How a request reaches another node, where that is not by the network.

use reqwest::blocking::{Client, Request, Response};

use crate::Result;

/// A folder's socket, or a simulated network.
pub(crate) trait Transport: Send + Sync {
    /// What builds its requests.
    fn http(&self) -> &Client;

    /// Sends a request, and returns whatever is answered.
    fn exchange(&self, request: Request) -> Result<Response>;

    /// Whether an answer broke off after its reader had been handed the start, and asking again may get all of it.
    /// Calling this clears the mark.
    fn take_cut(&self) -> bool {
        false
    }
}
