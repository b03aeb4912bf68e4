//! A network on which a request is answered at once, by the real routes of the server that it names.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use reqwest::{
    ResponseBuilderExt,
    blocking::{Request, Response},
};

use crate::{
    Error, Result,
    client::StandIn,
    env::transport::Transport,
    http::{Server, stand_in},
};

#[derive(Default)]
pub(super) struct Network(Mutex<BTreeMap<String, StandIn>>);

impl Network {
    /// `server` answers at `http://HOST` from now on.
    pub fn connect(&self, host: &str, server: &Arc<Server>) {
        let answer = stand_in::in_process(server).unwrap();
        self.0
            .lock()
            .insert(host.into(), Arc::new(move |request| Ok(answer(stand_in::as_received(&request)?))));
    }

    pub fn disconnect(&self, host: &str) {
        self.0.lock().remove(host);
    }

    /// Each server's ledger holds the network, so they would keep each other alive.
    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

impl Transport for Network {
    fn exchange(&self, request: Request) -> Result<Response> {
        let url = request.url().clone();
        let server = self.0.lock().get(url.host_str().unwrap()).cloned();
        let server = server.ok_or_else(|| Error::unavailable(format!("cannot reach {url}")))?;
        let (head, chunks) = server(request)?.into_parts();
        let mut answer = hyper::Response::builder().status(head.status).url(url);
        answer.headers_mut().unwrap().clone_from(&head.headers);
        Ok(answer.body(chunks.flat_map(Result::unwrap).collect::<Vec<u8>>()).unwrap().into())
    }
}
