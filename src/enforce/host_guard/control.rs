//! How commands on a host find its guards and ask them things.
//!
//! Each guard listens on an abstract socket, which needs no folder and no disk. Anyone could take such a name,
//! so each side asks the kernel who the other is.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
    path::Path,
    sync::Arc,
    time::Duration,
};

use lazaret_format::Subject;
use nix::{
    sys::socket::{getsockopt, sockopt::PeerCredentials},
    unistd::geteuid,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use socket2::{Domain, SockAddr, Socket, Type};

use super::{Ending, Guard, Plan, lanes::Lane, refused::Refused, version::Version};
use crate::{Error, Result, env::keys, inspect::describe_all};

const PREFIX: &str = "lazaret-guard-";
const QUESTION_PATIENCE: Duration = Duration::from_secs(2);
const ANSWER_PATIENCE: Duration = Duration::from_secs(5);
const ENDING_PATIENCE: Duration = Duration::from_secs(30);
const ANSWER_BYTES_MAX: u64 = 64 << 20;
const REFUSALS_TOLD_MAX: usize = 50;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Question {
    Why,
    Status,
    Stop,
    /// Another guard has taken its place.
    Leave,
}

/// A guard that runs on this host.
pub(crate) struct Running {
    name: String,
    pub status: Status,
}

/// A later release must be able to read this, to take over without a gap.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub process: i32,
    /// The folder or the URL that it was given.
    pub ledger: String,
    /// Whether it was a standby, so that no service manager or terminal waits for it.
    pub is_successor: bool,
    pub follows_server: bool,
    pub guarded: Vec<String>,
}

/// The user at the other end.
fn peer_of(stream: &UnixStream) -> io::Result<u32> {
    Ok(getsockopt(stream, PeerCredentials)?.uid())
}

fn is_trusted(user: u32) -> bool {
    user == 0 || user == geteuid().as_raw()
}

pub(super) fn bind() -> Result<UnixListener> {
    let name = format!("{PREFIX}{}", hex::encode(&keys::random_bytes()?[..8]));
    SocketAddr::from_abstract_name(name)
        .and_then(|address| UnixListener::bind_addr(&address))
        .map_err(|error| Error::unavailable(format!("the guard cannot listen for `lazaret why`: {error}")))
}

impl Guard {
    pub(super) fn take_questions(self: &Arc<Self>, socket: &UnixListener) {
        loop {
            match socket.accept().and_then(|(stream, _)| Ok((peer_of(&stream)?, stream))) {
                Ok((user, stream)) => {
                    let guard = self.clone();
                    // A caller that goes away is no news.
                    self.judge.lanes.run(Lane::Control { user }, move || _ = guard.answer(stream, user));
                }
                Err(error) => {
                    tracing::warn!("a question to the guard is lost: {error}");
                    std::thread::sleep(QUESTION_PATIENCE);
                }
            }
        }
    }

    fn answer(&self, mut stream: UnixStream, user: u32) -> io::Result<()> {
        stream.set_read_timeout(Some(QUESTION_PATIENCE))?;
        stream.set_write_timeout(Some(QUESTION_PATIENCE))?;
        let ending = match read_line(&stream, 64)? {
            Question::Why => {
                return write_line(&mut stream, &self.explained((!is_trusted(user)).then_some(user)));
            }
            _ if !is_trusted(user) => return Ok(()),
            Question::Status => return write_line(&mut stream, &self.status()),
            Question::Stop => Ending::Stop,
            Question::Leave => Ending::Replaced,
        };
        // The caller waits for this to close. Unless it is the next guard, that is when the process ends.
        match ending {
            Ending::Replaced => self.successors.lock().push(stream.into()),
            _ => std::mem::forget(stream),
        }
        self.ask_to_end(ending);
        Ok(())
    }

    fn status(&self) -> Status {
        let Plan { ledger, follows_server, .. } = self.plan.clone();
        let process = std::process::id() as i32;
        Status {
            process,
            ledger,
            is_successor: self.is_successor,
            follows_server,
            guarded: self.plan.guarded(),
        }
    }

    fn explained(&self, user: Option<u32>) -> Vec<Refused> {
        let mut list = self.judge.recent.list(user);
        list.sort_by(|first, second| second.time.cmp(&first.time));
        list.truncate(REFUSALS_TOLD_MAX);
        // Without its details, a refusal still names its quarantines.
        let Ok(bench) = self.judge.bench() else { return list };
        for Refused { decision, .. } in &mut list {
            let ids = Vec::from_iter(decision.quarantines.iter().filter_map(|id| id.parse().ok()));
            let ledger =
                decision.ledger.parse().ok().and_then(|id| bench.node.authorizer().ledger_with_id(id));
            let details = ledger.and_then(|ledger| ledger.read(|view| describe_all(view, &ids)).ok());
            decision.details = details.unwrap_or_default();
        }
        list
    }
}

fn read_line<T: DeserializeOwned>(stream: &UnixStream, bytes_max: u64) -> io::Result<T> {
    let mut line = String::new();
    BufReader::new(stream.take(bytes_max)).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn write_line(stream: &mut UnixStream, value: &impl Serialize) -> io::Result<()> {
    stream.write_all((serde_json::to_string(value)? + "\n").as_bytes())
}

/// The sockets that claim to be guards'.
fn names() -> Vec<String> {
    const LISTENING: &str = "00010000";
    let table = std::fs::read("/proc/net/unix").unwrap_or_default();
    let name = |line: &str| match Vec::from_iter(line.split_whitespace())[..] {
        [_, _, _, LISTENING, _, _, _, name] => {
            name.strip_prefix('@').filter(|name| name.starts_with(PREFIX)).map(String::from)
        }
        _ => None,
    };
    String::from_utf8_lossy(&table).lines().filter_map(name).collect()
}

/// `None` if nobody listens there any more, or somebody who may not speak for a guard.
fn ask(name: &str, question: Question) -> io::Result<Option<UnixStream>> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    if socket.connect(&SockAddr::unix(format!("\0{name}"))?).is_err() {
        return Ok(None);
    }
    socket.set_nonblocking(false)?;
    let mut stream = UnixStream::from(socket);
    if !is_trusted(peer_of(&stream)?) {
        return Ok(None);
    }
    stream.set_read_timeout(Some(ANSWER_PATIENCE))?;
    write_line(&mut stream, &question).map(|()| Some(stream))
}

/// Each guard's socket and its answer.
fn ask_all<T: DeserializeOwned>(question: Question) -> Vec<(String, T)> {
    let answer = |name: String| {
        let asked = ask(&name, question)
            .and_then(|stream| stream.map(|stream| read_line(&stream, ANSWER_BYTES_MAX)).transpose());
        let answer =
            asked.inspect_err(|error| tracing::warn!("a guard on this host does not answer: {error}"));
        Some((name, answer.ok()??))
    };
    names().into_iter().filter_map(answer).collect()
}

/// What this host's guards have lately refused the calling user, or anyone if that is root. The newest come first.
/// `None` if no guard answers.
pub(crate) fn recent_refusals() -> Option<Vec<Refused>> {
    let answers = ask_all::<Vec<Refused>>(Question::Why);
    let has_guards = !answers.is_empty();
    let mut list = Vec::from_iter(answers.into_iter().flat_map(|(_, list)| list));
    list.sort_by(|first, second| second.time.cmp(&first.time));
    has_guards.then_some(list)
}

/// The digests of a file that a guard has just kept this process from opening.
pub(crate) fn subject_of_refused(path: &Path) -> Option<Subject> {
    let version = Version::at(path).ok()?;
    recent_refusals()?.into_iter().find(|refused| refused.version == version)?.decision.subject.parse().ok()
}

impl Running {
    /// Every other guard on this host. Only root is told.
    pub fn all() -> Vec<Self> {
        let all = ask_all::<Status>(Question::Status).into_iter().map(|(name, status)| Self { name, status });
        all.filter(|guard| guard.status.process != std::process::id() as i32).collect()
    }

    /// Returns once it has ended.
    pub fn stop(&self) -> Result<()> {
        self.end(Question::Stop)
    }

    pub(super) fn leave(&self) -> Result<()> {
        self.end(Question::Leave)
    }

    fn end(&self, question: Question) -> Result<()> {
        let wait = |mut stream: UnixStream| {
            stream.set_read_timeout(Some(ENDING_PATIENCE))?;
            stream.read_to_end(&mut Vec::new()).map(drop)
        };
        ask(&self.name, question).and_then(|stream| stream.map_or(Ok(()), wait)).map_err(|error| {
            let process = self.status.process;
            Error::unavailable(format!(
                "the guard in process {process} has not ended ({error}); try `kill {process}`"
            ))
        })
    }
}
