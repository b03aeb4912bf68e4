//! The guard's signals, and its word to a service manager.

use std::{
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
    sync::mpsc,
};

use nix::libc::{SIGHUP, SIGINT, SIGIO, SIGTERM, SIGTSTP, SIGTTIN, SIGUSR1, SIGXFSZ};
use tokio::{
    runtime::{Builder, Runtime},
    signal::unix::{SignalKind, signal},
};

use crate::enforce::host_guard::{Ending, Guard};

/// A suspended guard would hang the host, a lease sends SIGIO, and a limit on file size is one more failed write.
/// SIGHUP may be meant for a server on the same host.
const IGNORED: [i32; 5] = [SIGTSTP, SIGTTIN, SIGIO, SIGXFSZ, SIGHUP];
const ENDINGS: [(i32, Ending); 3] =
    [(SIGTERM, Ending::Stop), (SIGINT, Ending::Stop), (SIGUSR1, Ending::Restart)];

pub(super) struct Signals(Runtime);

impl Signals {
    pub fn ignore_harmful() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_io().build()?;
        // A handler stays once it has been set.
        runtime.block_on(async {
            IGNORED.into_iter().try_for_each(|number| signal(SignalKind::from_raw(number)).map(drop))
        })?;
        Ok(Self(runtime))
    }

    pub fn send_endings_to(self, endings: &mpsc::Sender<Ending>) -> io::Result<()> {
        for (number, ending) in ENDINGS {
            let mut signals = self.0.block_on(async { signal(SignalKind::from_raw(number)) })?;
            let endings = endings.clone();
            self.0.spawn(async move {
                while signals.recv().await.is_some() && endings.send(ending.clone()).is_ok() {}
            });
        }
        Guard::spawn("signals", move || self.0.block_on(std::future::pending::<()>()))
            .map(drop)
            .map_err(io::Error::other)
    }
}

/// Lets systemd start what must wait for the guard.
pub(super) fn tell_manager_ready() -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match name.as_encoded_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&name),
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address?).map(drop)
}
