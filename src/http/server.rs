//! What the routes have besides the node.

use std::{sync::Arc, time::Duration};

use super::{body_budget::Budget, config::Config};
use crate::{
    Result,
    base::reloadable::Reloadable,
    enforce::{dns, hosts::Roster},
    intake::Intake,
    node::{Node, Task},
    web::Site,
};

const SWITCHING_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Server {
    pub(super) node: Arc<Node>,
    pub(super) intake: Arc<Intake>,
    pub(super) hosts: Arc<Roster>,
    pub(super) config: Reloadable<Config>,
    pub(super) site: Arc<Site>,
    pub(super) budget: Budget,
    /// Whether the transparency log needs no token.
    pub(super) is_public: bool,
}

/// How a server is open to its clients.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exposure {
    /// Whether the transparency log needs no token.
    pub is_public: bool,
    pub is_tls: bool,
}

impl Server {
    pub fn new(node: Arc<Node>, config: Config, exposure: Exposure) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            intake: Intake::new(node.clone(), config.intake.clone(), config.gardens.clone())?.into(),
            site: Site {
                public_url: Reloadable::new(config.public_url.clone()),
                provider: Reloadable::new(config.sign_in.clone()),
                is_tls: exposure.is_tls,
            }
            .into(),
            hosts: Arc::default(),
            config: Reloadable::new(config),
            budget: Budget::default(),
            is_public: exposure.is_public,
            node,
        }))
    }

    pub fn intake(&self) -> &Intake {
        &self.intake
    }

    pub fn hosts(&self) -> &Arc<Roster> {
        &self.hosts
    }

    /// The node's timed work, and that of its features.
    pub fn tasks(&self) -> Vec<Task<'_>> {
        let mut tasks = self.node.tasks();
        tasks.extend(self.intake.task());
        tasks.push(self.switch_permits());
        tasks.extend(dns::task(&self.node, &self.config.dns));
        let receivers = self.config.notify.iter().filter_map(|settings| settings.receiver());
        tasks.extend(receivers.map(|receiver| self.node.notifying(receiver)));
        tasks
    }

    /// Notes each new setting once, so that nodes which disagree do not undo each other's for ever.
    /// It is first tried at once, so that the first answers are recorded too.
    fn switch_permits(&self) -> Task<'_> {
        let (ledger, mut noted) = (self.node.ledger(), None);
        let mut task = Task::new("recording", SWITCHING_INTERVAL, move || {
            let wish = self.config.record.permits;
            if let Some(is_on) = wish.filter(|_| wish != noted) {
                ledger.switch_permits(is_on)?;
            }
            noted = wish;
            Ok(())
        });
        task.step();
        task
    }

    pub(super) fn set_config(&self, config: Config) {
        self.intake.set_settings(config.intake.clone(), config.gardens.clone());
        self.site.public_url.replace(config.public_url.clone());
        self.site.provider.replace(config.sign_in.clone());
        self.config.replace(config);
    }
}

impl AsRef<Node> for Server {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}
