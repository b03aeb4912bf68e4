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
use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    signal::unix::{SignalKind, signal},
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};
use tower::Service;

use super::{App, auth::ViaSocket, ration::Ration, stall::Impatient};
use crate::{Error, Result, error::AtPath, files, ledger::Folder};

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
    tls: Option<TlsAcceptor>,
}

fn cannot_listen(place: impl std::fmt::Display, error: &std::io::Error) -> Error {
    Error::unavailable(format!("cannot listen on {place}: {error}; choose another address with --listen"))
}

/// The caller holds the folder's lock, so any socket there is a dead server's.
fn bind_socket(folder: &Folder) -> Result<tokio::net::UnixListener> {
    let path = folder.join("socket");
    std::fs::remove_file(&path).ok();
    let listener = UnixListener::bind(folder.socket()?.path()).storing(&path)?;
    std::fs::set_permissions(&path, std::fs::Permissions::from_mode(files::SECRET)).storing(&path)?;
    listener.set_nonblocking(true).and_then(|()| tokio::net::UnixListener::from_std(listener)).storing(&path)
}

impl Listeners {
    /// Binds the address. `tls` is a certificate chain and its key, both in PEM.
    pub fn bind(address: SocketAddr, tls: Option<(&Path, &Path)>) -> Result<Self> {
        let tls = tls.map(|(chain, key)| acceptor(chain, key)).transpose()?;
        // The standard library's queue holds 128, and each connection past it stalls for a second.
        let tcp = TcpListener::bind(address)
            .and_then(|tcp| socket2::SockRef::from(&tcp).listen(CONNECTIONS_MAX as i32).map(|()| tcp));
        Ok(Self { tcp: tcp.map_err(|error| cannot_listen(address, &error))?, tls })
    }

    pub fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub fn url(&self) -> String {
        let address = self.tcp.local_addr().map(|address| address.to_string()).unwrap_or_default();
        format!("{}://{address}", if self.is_tls() { "https" } else { "http" })
    }

    pub(super) async fn run(self, app: &Arc<App>, router: Router) -> Result<()> {
        let url = self.url();
        let failed = |error| cannot_listen(&url, &error);
        let (mut terminate, mut interrupt) = (
            signal(SignalKind::terminate()).map_err(failed)?,
            signal(SignalKind::interrupt()).map_err(failed)?,
        );
        // Unhandled, a file-size limit kills the process. Handled, it is one more failed write.
        let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ)).map_err(failed)?;
        let tcp = self
            .tcp
            .set_nonblocking(true)
            .and_then(|()| tokio::net::TcpListener::from_std(self.tcp))
            .map_err(failed)?;
        let local = bind_socket(app.ledger().folder())?;
        let (graceful, slots) = (GracefulShutdown::new(), Arc::new(Semaphore::new(connection_slots())));
        tracing::info!("listening on {url}");
        loop {
            let conversation =
                Conversation { app: app.clone(), router: router.clone(), watcher: graceful.watcher() };
            let next_remote = async { (slots.clone().acquire_owned().await.ok(), tcp.accept().await) };
            let accepted = tokio::select! {
                (slot, accepted) = next_remote => accepted.map(|(stream, _)| tokio::spawn(greet(stream, self.tls.clone(), conversation, slot))),
                accepted = local.accept() => accepted.map(|(stream, _)| tokio::spawn(conversation.hold(stream, true))),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            };
            if let Err(error) = accepted {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
        tracing::info!("stopping");
        std::fs::remove_file(app.ledger().folder().join("socket")).ok();
        drop((tcp, local));
        app.stop.raise();
        app.changed.send_replace(());
        tokio::time::timeout(STOP_PATIENCE, graceful.shutdown()).await.ok();
        Ok(())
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
    let stream = Impatient::new(stream, READER_PATIENCE);
    let Some(tls) = tls else { return conversation.hold(stream, false).await };
    if let Ok(Ok(stream)) = tokio::time::timeout(IDLE_PATIENCE, tls.accept(stream)).await {
        conversation.hold(stream, false).await;
    }
}

/// What one connection needs.
struct Conversation {
    app: Arc<App>,
    router: Router,
    watcher: Watcher,
}

impl Conversation {
    async fn hold(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, is_local: bool) {
        let Self { app, router, watcher } = self;
        let service = hyper::service::service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let mut request = request.map(Body::new);
            let ration = if is_local {
                request.extensions_mut().insert(ViaSocket);
                None
            } else {
                Ration::impose(&app, &mut request)
            };
            let answer = router.clone().call(request);
            answer.map_ok(|answer| ration.and_then(|ration| ration.refusal()).unwrap_or(answer))
        });
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE_PATIENCE).max_buf_size(HEAD_BYTES_MAX);
        // A client that goes away is no news.
        watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await.ok();
    }
}

fn acceptor(chain: &Path, key: &Path) -> Result<TlsAcceptor> {
    let unusable = |path: &Path, what: &str| {
        Error::input(format!(
            "{} holds no usable {what} in PEM; check --tls-cert and --tls-key",
            path.display()
        ))
    };
    let certificates = CertificateDer::pem_slice_iter(files::read_text(chain, 1 << 20)?.as_bytes())
        .collect::<Result<Vec<_>, _>>();
    let certificates =
        certificates.ok().filter(|found| !found.is_empty()).ok_or_else(|| unusable(chain, "certificate"))?;
    let private = PrivateKeyDer::from_pem_slice(files::read_text(key, 1 << 20)?.as_bytes())
        .map_err(|_| unusable(key, "private key"))?;
    let provider = Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider());
    let versions = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::unavailable)?;
    let config = versions.with_no_client_auth().with_single_cert(certificates, private);
    Ok(TlsAcceptor::from(Arc::new(config.map_err(|_| unusable(key, "key for that certificate"))?)))
}
