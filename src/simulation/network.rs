//! A network on which the real routes answer, and whose messages are lost, late, repeated or cut off.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, LazyLock, OnceLock},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use reqwest::{
    ResponseBuilderExt,
    blocking::{Client, Request, Response},
};

use super::{
    chance::{Chance, Fault},
    disk::SimulatedDisk,
};
use crate::{
    Clock, Error, Result,
    client::StandIn,
    env::transport::Transport,
    http::{Exposure, Server, config::Config, stand_in},
    node::Node,
};

const DELAY_MS_MAX: u64 = 2_500;

type Name = &'static str;
type Answer = (hyper::http::response::Parts, Vec<u8>);

pub(super) struct Network {
    pub chance: Arc<Chance>,
    /// The true time.
    pub clock: Clock,
    hosts: Mutex<BTreeMap<Name, Arc<Host>>>,
    /// Nothing passes from the first of each pair to the second.
    pub cuts: Mutex<BTreeSet<(Name, Name)>>,
    /// Requests that will arrive later, or again.
    strays: Mutex<Vec<Request>>,
}

struct Host {
    node: Arc<Node>,
    disk: Arc<SimulatedDisk>,
    /// Many nodes die before anybody asks them anything.
    routes: OnceLock<StandIn>,
}

impl Network {
    pub fn new(chance: Arc<Chance>, clock: Clock) -> Self {
        Self { chance, clock, hosts: Mutex::default(), cuts: Mutex::default(), strays: Mutex::default() }
    }

    /// `node` answers at `http://NAME` from now on.
    pub fn connect(&self, name: Name, node: Arc<Node>, disk: Arc<SimulatedDisk>) {
        self.hosts.lock().insert(name, Arc::new(Host { node, disk, routes: OnceLock::new() }));
    }

    pub fn disconnect(&self, name: Name) {
        let _host = self.hosts.lock().remove(name);
    }

    /// Whether one message arrives. It may take its time.
    pub fn carries(&self, from: Name, to: Name) -> bool {
        let way = format_args!("{from} to {to}");
        if self.cuts.lock().contains(&(from, to)) || self.chance.strikes(Fault::LostMessage, way) {
            return false;
        }
        if self.chance.is_due(Fault::Delay) {
            self.chance.struck(Fault::Delay, way);
            let longest = if self.chance.one_in(6) { DELAY_MS_MAX } else { DELAY_MS_MAX / 20 };
            self.clock.sleep(Duration::from_millis(self.chance.among(1..longest)));
        }
        true
    }

    /// Hands over one stray request. Nobody waits for its answer.
    pub fn deliver_stray(&self) {
        let mut strays = self.strays.lock();
        let stray = (!strays.is_empty()).then(|| self.chance.below(strays.len())).map(|at| strays.remove(at));
        drop(strays);
        if let Some(request) = stray
            && let Some((name, host)) = self.host_of(&request)
        {
            self.chance.struck(Fault::Duplicate, format_args!("{} on {name}", request.url().path()));
            host.answer(request);
        }
    }

    fn host_of(&self, request: &Request) -> Option<(Name, Arc<Host>)> {
        let hosts = self.hosts.lock();
        hosts.get_key_value(request.url().host_str()?).map(|(name, host)| (*name, host.clone()))
    }
}

impl Host {
    /// `None` if the machine dies first.
    fn answer(&self, request: Request) -> Option<Answer> {
        // The entries that a witness is asked about have woken its own request for them.
        if let Some(follower) = self.node.follower() {
            follower.step().ok();
        }
        let routes = self.routes.get_or_init(|| {
            let server = Server::new(self.node.clone(), Config::default(), Exposure::default()).unwrap();
            let answer = stand_in::in_process(&server).unwrap();
            Arc::new(move |request| Ok(answer(stand_in::as_received(&request)?)))
        });
        let (head, chunks) = routes(request).unwrap().into_parts();
        let body = Vec::from_iter(chunks.map(Result::unwrap)).concat();
        (!self.disk.is_dead()).then_some((head, body))
    }
}

/// One machine's end of the network.
pub(super) struct Line {
    pub name: Name,
    pub network: Arc<Network>,
    pub disk: Arc<SimulatedDisk>,
    /// When the machine last started or got an answer.
    pub heard: Mutex<Instant>,
    /// An answer that came too late, for the next request to the same address to get in place of its own.
    late: Mutex<Option<(reqwest::Url, Answer)>>,
}

impl Line {
    pub fn new(name: Name, network: Arc<Network>, disk: Arc<SimulatedDisk>) -> Self {
        Self { name, heard: Mutex::new(network.clock.instant()), network, disk, late: Mutex::default() }
    }

    pub fn sends_to(&self, other: Name) -> bool {
        !self.disk.is_dead() && self.network.carries(self.name, other)
    }

    pub fn hears_from(&self, other: Name) -> bool {
        let hears = self.network.carries(other, self.name);
        if hears {
            *self.heard.lock() = self.network.clock.instant();
        }
        hears
    }

    fn ask(&self, request: Request) -> Option<Answer> {
        let (url, chance) = (request.url().clone(), &self.network.chance);
        let (name, host) = self.network.host_of(&request)?;
        let is_read = request.method() == reqwest::Method::GET;
        if !is_read && chance.is_due(Fault::Duplicate) {
            self.network.strays.lock().extend(request.try_clone());
        }
        let mut answer = self.sends_to(name).then(|| host.answer(request))??;
        let late = self.late.lock().take_if(|(asked, _)| *asked == url);
        if let Some((_, late)) =
            late.filter(|_| chance.is_due(Fault::Delay) || chance.is_due(Fault::Duplicate))
        {
            chance.struck(Fault::Duplicate, format_args!("an old answer of {name} to {}", self.name));
            answer = late;
        }
        if is_read && self.late.lock().as_ref().is_none_or(|_| chance.one_in(4)) {
            *self.late.lock() = Some((url, answer.clone()));
        }
        self.hears_from(name).then_some(answer)
    }
}

impl Transport for Line {
    fn http(&self) -> &Client {
        static CLIENT: LazyLock<Client> = LazyLock::new(Client::new);
        &CLIENT
    }

    fn exchange(&self, request: Request) -> Result<Response> {
        let url = request.url().clone();
        let (head, body) = self.ask(request).ok_or_else(|| Error::unavailable("no answer came"))?;
        let mut answer = hyper::Response::builder().status(head.status).url(url);
        answer.headers_mut().unwrap().clone_from(&head.headers);
        Ok(answer.body(body).unwrap().into())
    }
}
