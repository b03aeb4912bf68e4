//! Accepting connections: on TCP, with or without TLS, and on the folder's socket.

use std::{
    net::{SocketAddr, TcpListener},
    os::unix::{fs::PermissionsExt, net::UnixListener},
    path::Path,
    sync::Arc,
    time::Duration,
};

use axum::{Router, body::Body};
use futures_util::TryFutureExt;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
};
use nix::sys::{
    resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit},
    signal::{SigSet, Signal::SIGHUP},
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    signal::unix::{Signal, SignalKind, signal},
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_rustls::TlsAcceptor;
use tower::Service;

use super::{Server, body_budget::Charge, reload::Reloader, tls::Certificate, write_timeout::WriteTimeout};
use crate::{
    Error, Result,
    base::{at_path::AtPath, shortage},
    env::files,
    node::Node,
    store::Folder,
    web::auth::ViaSocket,
};

/// A request's line and headers.
const HEAD_BYTES_MAX: usize = 64 << 10;
/// How long a connection may idle, or take over its handshake or its headers.
const IDLE_PATIENCE: Duration = Duration::from_secs(30);
/// How long a peer may leave an answer unread.
const READER_PATIENCE: Duration = Duration::from_secs(120);
/// Further connections wait in the kernel's queue.
const CONNECTIONS_MAX: u64 = 16_384;
/// Descriptors that connections may not take, so that the ledger can still open its files.
const FILES_RESERVED: u64 = 256;
const STOP_PATIENCE: Duration = Duration::from_secs(5);

/// An address that is bound and not yet served.
pub(crate) struct Listeners {
    tcp: TcpListener,
    tls: Option<Arc<Certificate>>,
    /// Without one, SIGHUP ends the process, as when a demonstration's terminal is closed.
    reloader: Option<Arc<Reloader>>,
}

/// Makes a SIGHUP wait until the server listens. Call it before any thread is started.
pub(crate) fn defer_hangups() -> Result<()> {
    SigSet::from(SIGHUP).thread_block().map_err(Error::unavailable)
}

fn cannot_listen(place: impl std::fmt::Display, error: &std::io::Error) -> Error {
    let remedy = shortage::remedy(error).unwrap_or("choose another address with --listen");
    Error::unavailable(format!("cannot listen on {place}: {error}; {remedy}"))
}

/// The caller holds the folder's lock, so any socket there is a dead server's.
fn bind_socket(folder: &Folder) -> Result<tokio::net::UnixListener> {
    let path = folder.join("socket");
    let _acting = crate::env::owner::act_in(&path);
    std::fs::remove_file(&path).ok();
    let listener = UnixListener::bind(folder.socket()?.path()).storing(&path)?;
    std::fs::set_permissions(&path, std::fs::Permissions::from_mode(files::SECRET)).storing(&path)?;
    listener.set_nonblocking(true).and_then(|()| tokio::net::UnixListener::from_std(listener)).storing(&path)
}

impl Listeners {
    /// Binds the address. `tls` is a certificate chain and its key, both in PEM.
    pub fn bind(address: SocketAddr, tls: Option<(&Path, &Path)>) -> Result<Self> {
        let tls = tls.map(|(chain, key)| Certificate::read(chain, key).map(Arc::new)).transpose()?;
        // The standard library's queue holds 128, and each connection past it stalls for a second.
        let tcp = TcpListener::bind(address)
            .and_then(|tcp| socket2::SockRef::from(&tcp).listen(CONNECTIONS_MAX as i32).map(|()| tcp));
        Ok(Self { tcp: tcp.map_err(|error| cannot_listen(address, &error))?, tls, reloader: None })
    }

    #[must_use]
    pub fn reloading_with(self, reloader: Reloader) -> Self {
        Self { reloader: Some(reloader.into()), ..self }
    }

    pub fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub fn url(&self) -> String {
        let address = self.tcp.local_addr().map(|address| address.to_string()).unwrap_or_default();
        format!("{}://{address}", if self.is_tls() { "https" } else { "http" })
    }

    pub(super) async fn run(self, server: &Arc<Server>, router: Router) -> Result<()> {
        let url = self.url();
        let failed = |error| cannot_listen(&url, &error);
        let mut terminate = signal(SignalKind::terminate()).map_err(failed)?;
        let mut interrupt = signal(SignalKind::interrupt()).map_err(failed)?;
        // Unhandled, a file-size limit kills the process. Handled, it is one more failed write.
        let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ)).map_err(failed)?;
        if let Some(reloader) = self.reloader {
            let hangups = signal(SignalKind::hangup()).map_err(failed)?;
            SigSet::from(SIGHUP).thread_unblock().map_err(Error::unavailable)?;
            tokio::spawn(reload_on(hangups, reloader, server.clone(), self.tls.clone()));
        }
        let tcp = self
            .tcp
            .set_nonblocking(true)
            .and_then(|()| tokio::net::TcpListener::from_std(self.tcp))
            .map_err(failed)?;
        let local = bind_socket(server.node.ledger().folder())?;
        let graceful = GracefulShutdown::new();
        let slots = Arc::new(Semaphore::new(connection_slots()));
        tracing::info!("listening on {url}");
        loop {
            let conversation =
                Conversation { server: server.clone(), router: router.clone(), watcher: graceful.watcher() };
            let next_remote = async { (slots.clone().acquire_owned().await.ok(), tcp.accept().await) };
            let accepted = tokio::select! {
                (slot, accepted) = next_remote => accepted.map(|(stream, _)| tokio::spawn(greet(stream, self.tls.as_deref().map(Certificate::acceptor), conversation, slot))),
                accepted = local.accept() => accepted.map(|(stream, _)| tokio::spawn(conversation.hold(stream, true))),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            };
            pause_if_failed(accepted).await;
        }
        tracing::info!("stopping");
        drop(tcp);
        finish(server, local, graceful).await;
        Ok(())
    }
}

pub(super) async fn run_socket(server: &Arc<Server>, router: Router) -> Result<()> {
    let local = bind_socket(server.node.ledger().folder())?;
    let graceful = GracefulShutdown::new();
    let mut changes = server.node.changes();
    loop {
        let accepted = tokio::select! {
            accepted = local.accept() => accepted,
            _ = changes.wait_for(|()| server.node.is_stopping()) => break,
        };
        let conversation =
            Conversation { server: server.clone(), router: router.clone(), watcher: graceful.watcher() };
        pause_if_failed(accepted.map(|(stream, _)| tokio::spawn(conversation.hold(stream, true)))).await;
    }
    finish(server, local, graceful).await;
    Ok(())
}

async fn pause_if_failed<T>(accepted: std::io::Result<T>) {
    if let Err(error) = accepted {
        tracing::warn!("cannot accept a connection: {error}");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

async fn finish(server: &Server, local: tokio::net::UnixListener, graceful: GracefulShutdown) {
    std::fs::remove_file(server.node.ledger().folder().join("socket")).ok();
    drop(local);
    server.node.stop();
    if tokio::time::timeout(STOP_PATIENCE, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests were still in flight after {STOP_PATIENCE:?}, and are cut off");
    }
}

async fn reload_on(
    mut hangups: Signal,
    reloader: Arc<Reloader>,
    server: Arc<Server>,
    tls: Option<Arc<Certificate>>,
) {
    while hangups.recv().await.is_some() {
        let reloader = reloader.clone();
        let tls = tls.clone();
        let reloaded = server.clone();
        let reload = move |_: &Node| {
            reloader.reload(&reloaded, tls.as_deref());
            Ok(())
        };
        if let Err(error) = server.node.blocking(reload).await {
            tracing::error!("could not reload: {error}");
        }
    }
}

/// Raises the limit on open files as far as it goes, and says how many connections fit under it.
fn connection_slots() -> usize {
    let raised = |(soft, hard)| if setrlimit(RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    let files = getrlimit(RLIMIT_NOFILE).map_or(u64::MAX, raised);
    let slots = (files - FILES_RESERVED.min(files / 2)).min(CONNECTIONS_MAX);
    if slots < CONNECTIONS_MAX {
        tracing::info!("the limit on open files leaves room for {slots} connections");
    }
    slots as usize
}

async fn greet(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    conversation: Conversation,
    _slot: Option<OwnedSemaphorePermit>,
) {
    stream.set_nodelay(true).ok();
    let stream = WriteTimeout::new(stream, READER_PATIENCE);
    let Some(tls) = tls else { return conversation.hold(stream, false).await };
    match tokio::time::timeout(IDLE_PATIENCE, tls.accept(stream)).await {
        Ok(Ok(stream)) => conversation.hold(stream, false).await,
        // Anybody can cause these, so they must not fill the log.
        Ok(Err(error)) => tracing::debug!("a TLS handshake failed: {error}"),
        Err(_) => tracing::debug!("a TLS handshake took too long"),
    }
}

/// What one connection needs.
struct Conversation {
    server: Arc<Server>,
    router: Router,
    watcher: Watcher,
}

impl Conversation {
    async fn hold(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, is_local: bool) {
        let Self { server, router, watcher } = self;
        let service = hyper::service::service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let mut request = request.map(Body::new);
            let charge = if is_local {
                request.extensions_mut().insert(ViaSocket);
                None
            } else {
                Charge::impose(&server, &mut request)
            };
            let answer = router.clone().call(request);
            answer.map_ok(|answer| charge.and_then(|charge| charge.refusal()).unwrap_or(answer))
        });
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE_PATIENCE).max_buf_size(HEAD_BYTES_MAX);
        // A client that goes away is no news.
        watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await.ok();
    }
}
