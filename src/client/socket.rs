//! Asking the server that holds a folder. An answer may take any time, as long as the server shows that it
//! is alive. If the server ends meanwhile, its successor is asked, or else the folder itself.

use std::{
    io::{self, Read},
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    task::{Context, Poll},
    time::{Duration, Instant},
};

use hyper::body::{Bytes, Frame};
use parking_lot::Mutex;
use reqwest::{
    ResponseBuilderExt,
    blocking::{Request, Response},
};

use super::{http_builder, unreachable};
use crate::{
    Error, Result,
    base::shortage,
    env::{owner, transport::Transport},
    store::{Folder, Lock, SocketPath},
};

pub(super) const BASE: &str = "http://localhost";
pub(super) const PLACE: &str = "the server that holds the ledger";
/// How long an answer may take before the server is asked whether it is alive.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
const PROBE_PATIENCE: Duration = Duration::from_secs(4);
/// A server that ends this often under one request is not just being restarted.
const ATTEMPTS: u32 = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(10);
const CHUNK_BYTES: usize = 128 << 10;

/// An answer's body, piece by piece.
pub(crate) type Chunks = Box<dyn Iterator<Item = io::Result<Bytes>> + Send>;
/// Answers requests in this process, as the server would have.
pub(crate) type StandIn = Arc<dyn Fn(Request) -> Result<hyper::Response<Chunks>> + Send + Sync>;
pub(crate) type OpenStandIn = fn(Lock) -> Result<StandIn>;

pub(super) struct Socket {
    folder: Folder,
    line: Arc<Line>,
    open_stand_in: Option<OpenStandIn>,
    stand_in: Mutex<Option<StandIn>>,
}

/// The way to whichever server listens in the folder.
struct Line {
    http: reqwest::blocking::Client,
    _path: SocketPath,
    /// Once set, nothing more is asked, so that a command with many requests waits only once.
    is_silent: AtomicBool,
    is_cut: AtomicBool,
}

impl Socket {
    pub fn new(folder: &Folder, open_stand_in: Option<OpenStandIn>) -> Result<Self> {
        // The thread that connects is born here.
        let _acting = owner::act_in(folder.path());
        let path = folder.socket()?;
        let http = http_builder(BASE, None)?
            .timeout(None)
            .unix_socket(path.path())
            .build()
            .map_err(|error| unreachable("the server's socket", &error))?;
        let line = Line { http, _path: path, is_silent: false.into(), is_cut: false.into() };
        Ok(Self { folder: folder.clone(), line: line.into(), open_stand_in, stand_in: Mutex::default() })
    }

    fn ask_until_answered(&self, request: Request) -> Result<hyper::Response<Chunks>> {
        let mut attempts = 0;
        loop {
            let stand_in = self.stand_in.lock().clone();
            if let Some(stand_in) = stand_in {
                return stand_in(request);
            }
            let copy = request.try_clone().ok_or_else(|| Error::unavailable("a stream cannot be sent"))?;
            let lost = match self.line.ask(copy)? {
                Ok(answer) => return Ok(answer),
                Err(error) => unreachable(PLACE, &error),
            };
            attempts += 1;
            let open = self.open_stand_in.filter(|_| attempts < ATTEMPTS).ok_or(lost)?;
            std::thread::sleep(RETRY_PAUSE * attempts);
            let mut stand_in = self.stand_in.lock();
            if stand_in.is_none() {
                *stand_in = self.folder.lock_unless_served()?.map(open).transpose()?;
            }
        }
    }
}

/// The same way, for a follower, which waits only `patience` for a sign of life and then asks again.
pub(crate) fn for_follower(
    folder: &Folder,
    patience: Duration,
) -> Result<(&'static str, Arc<dyn Transport>)> {
    struct Impatient(Socket, Duration);

    impl Transport for Impatient {
        fn http(&self) -> &reqwest::blocking::Client {
            self.0.http()
        }

        fn exchange(&self, mut request: Request) -> Result<Response> {
            request.timeout_mut().get_or_insert(self.1);
            self.0.exchange(request)
        }
    }

    Ok((BASE, Arc::new(Impatient(Socket::new(folder, None)?, patience))))
}

impl Transport for Socket {
    fn http(&self) -> &reqwest::blocking::Client {
        &self.line.http
    }

    fn take_cut(&self) -> bool {
        self.line.is_cut.swap(false, Ordering::Relaxed)
    }

    /// Sending a request again is safe: a statement that is submitted twice is recorded once.
    fn exchange(&self, request: Request) -> Result<Response> {
        // A caller with a time limit needs no watch on whether the server is alive.
        if request.timeout().is_some() {
            return self.line.http.execute(request).map_err(|error| unreachable(PLACE, &error));
        }
        let url = request.url().clone();
        let (head, chunks) = self.ask_until_answered(request)?.into_parts();
        let mut answer = hyper::Response::builder().status(head.status).url(url);
        answer.headers_mut().into_iter().for_each(|headers| headers.clone_from(&head.headers));
        answer.body(reqwest::Body::wrap(Body(chunks.into()))).map(Response::from).map_err(Error::unavailable)
    }
}

impl Line {
    /// The inner error says that the connection was lost.
    fn ask(self: &Arc<Self>, request: Request) -> Result<reqwest::Result<hyper::Response<Chunks>>> {
        if self.is_silent.load(Ordering::Relaxed) {
            return Err(silent());
        }
        let (head_sender, heads) = mpsc::channel();
        let (chunk_sender, chunks) = mpsc::sync_channel(4);
        let http = self.http.clone();
        // A call that blocks cannot be given up, so it is made on a thread that can be left behind.
        let call = move || {
            let (head, rest) = match http.execute(request).and_then(split) {
                Ok((head, rest)) => (Ok(head), rest),
                Err(error) => (Err(error), None),
            };
            if let (Ok(()), Some(rest)) = (head_sender.send(head), rest) {
                pass_on(rest, &chunk_sender);
            }
        };
        std::thread::Builder::new().spawn(call).map_err(|error| shortage::of_threads(&error))?;
        let head = self.receive(&heads)?.ok_or_else(|| Error::unavailable("the request was abandoned"))?;
        let line = self.clone();
        let rest = std::iter::from_fn(move || {
            let chunk = line.receive(&chunks).map_err(io::Error::other).transpose()?;
            Some(chunk.and_then(|read| read.inspect_err(|_| line.is_cut.store(true, Ordering::Relaxed))))
        });
        Ok(head.map(|head| head.map(|start| Box::new(start.map(Ok).into_iter().chain(rest)) as Chunks)))
    }

    /// The next item, or `None` after the last. It fails once the server has long shown no sign of life.
    fn receive<T>(&self, items: &Receiver<T>) -> Result<Option<T>> {
        let mut silence = Duration::ZERO;
        while silence < Folder::STOPPED_PATIENCE {
            let started = Instant::now();
            match items.recv_timeout(PROBE_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {}
                received => return Ok(received.ok()),
            }
            silence = match self.http.get(format!("{BASE}/healthz")).timeout(PROBE_PATIENCE).send() {
                Ok(_) => Duration::ZERO,
                // Time for which this process itself was stopped says nothing about the server.
                Err(_) => silence + started.elapsed().min(PROBE_INTERVAL + PROBE_PATIENCE),
            };
        }
        items.try_recv().map(Some).map_err(|_| {
            self.is_silent.store(true, Ordering::Relaxed);
            silent()
        })
    }
}

fn silent() -> Error {
    Error::unavailable(format!(
        "{PLACE} has shown no sign of life for {} seconds, as when it is stopped by SIGSTOP; continue or restart it. \
         What this command sent may then still be recorded, so check the ledger before trying again",
        Folder::STOPPED_PATIENCE.as_secs()
    ))
}

/// An answer of known length is read whole, so that its loss is noticed while it can still be asked for again.
fn split(response: Response) -> reqwest::Result<(hyper::Response<Option<Bytes>>, Option<Response>)> {
    let mut head = hyper::Response::new(None);
    *head.status_mut() = response.status();
    head.headers_mut().clone_from(response.headers());
    if response.content_length().is_none_or(|length| length > super::ANSWER_BYTES_MAX as u64) {
        return Ok((head, Some(response)));
    }
    *head.body_mut() = Some(response.bytes()?);
    Ok((head, None))
}

fn pass_on(mut response: Response, chunks: &mpsc::SyncSender<io::Result<Bytes>>) {
    loop {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        let read = (&mut response).take(CHUNK_BYTES as u64).read_to_end(&mut chunk);
        let is_last = !matches!(read, Ok(CHUNK_BYTES));
        if chunks.send(read.map(|_| chunk.into())).is_err() || is_last {
            return;
        }
    }
}

/// A blocking response polls its body on the reader's own thread, so polling may block.
struct Body(Mutex<Chunks>);

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, _: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(self.0.lock().next().map(|chunk| chunk.map(Frame::data)))
    }
}
