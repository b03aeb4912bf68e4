//! The server's certificate, which can be replaced while it runs.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use arc_swap::ArcSwap;
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};

use crate::{Error, Result, env::files};

pub(super) struct Certificate {
    chain: PathBuf,
    key: PathBuf,
    config: ArcSwap<ServerConfig>,
}

impl Certificate {
    /// Reads a certificate chain and its key, both in PEM.
    pub fn read(chain: &Path, key: &Path) -> Result<Self> {
        Ok(Self {
            config: ArcSwap::from_pointee(server_config(chain, key)?),
            chain: chain.into(),
            key: key.into(),
        })
    }

    /// Reads both files again. Connections that are open keep the certificate that they began with.
    pub fn reload(&self) -> Result<()> {
        server_config(&self.chain, &self.key).map(|config| self.config.store(config.into()))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }
}

fn server_config(chain: &Path, key: &Path) -> Result<ServerConfig> {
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
    config.map_err(|_| unusable(key, "key for that certificate"))
}
