//! What crosses a wire or goes into a file that people pass around. Clients and servers share it.

pub(crate) mod bodies;
pub(crate) mod feed;
pub(crate) mod note;
mod saved;
pub(crate) mod small_files;
pub(crate) mod status;
pub(crate) mod tiles;
