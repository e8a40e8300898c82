//! Mutual TLS 1.3. Each party's own certificate is its only trust root, and is compared byte for byte afterwards.

use std::fmt::Display;
use std::sync::Arc;

use apportion_core::{Error, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::{
    ClientConfig, ClientConnection, Connection, RootCertStore, ServerConfig, ServerConnection, version::TLS13,
};
use zeroize::Zeroizing;

use crate::Party;

fn unusable(error: impl Display) -> Error {
    Error::Input(format!(
        "a key or certificate is unusable ({error}); use this party's key and run.json from one `private init`"
    ))
}

/// A new certificate and its key, in PEM.
pub(crate) fn identity(name: &str) -> Result<(String, Zeroizing<String>)> {
    let key = Zeroizing::new(rcgen::KeyPair::generate().map_err(unusable)?);
    let mut parameters = rcgen::CertificateParams::new([name.to_owned()]).map_err(unusable)?;
    parameters.distinguished_name.push(rcgen::DnType::CommonName, name);
    Ok((parameters.self_signed(&*key).map_err(unusable)?.pem(), key.serialize_pem().into()))
}

pub(crate) struct Tls<'a> {
    party: &'a Party,
    certificates: Vec<CertificateDer<'static>>,
    key: Zeroizing<PrivateKeyDer<'static>>,
    server: Arc<ServerConfig>,
}

impl<'a> Tls<'a> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with a plain C compiler")]
    pub fn new(party: &'a Party) -> Result<Self> {
        let parsed = |name: &String| {
            CertificateDer::from_pem_slice(party.config.certificates.get(name).map_or(&[], String::as_bytes))
                .map_err(unusable)
        };
        let certificates = party.names.iter().map(parsed).collect::<Result<Vec<_>>>()?;
        let key = Zeroizing::new(
            PrivateKeyDer::from_pem_slice(&party.key()?).map_err(|_| unusable("the key is not in PEM"))?,
        );
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots(&certificates)?.into(), provider.clone())
                .build()
                .map_err(unusable)?;
        let builder = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])
            .map_err(unusable)?;
        let mut server = builder
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![certificates[party.place].clone()], key.clone_key())
            .map_err(unusable)?;
        server.send_tls13_tickets = 0;
        Ok(Self { party, certificates, key, server: server.into() })
    }

    pub fn server(&self) -> Result<Connection> {
        Ok(ServerConnection::new(self.server.clone()).map_err(unusable)?.into())
    }

    pub fn client(&self, peer: usize) -> Result<Connection> {
        let builder = ClientConfig::builder_with_provider(self.server.crypto_provider().clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(unusable)?;
        let own = vec![self.certificates[self.party.place].clone()];
        let config = builder
            .with_root_certificates(roots(&self.certificates[peer..=peer])?)
            .with_client_auth_cert(own, self.key.clone_key())
            .map_err(unusable)?;
        Ok(ClientConnection::new(
            config.into(),
            ServerName::try_from(self.party.names[peer].clone()).map_err(unusable)?,
        )
        .map_err(unusable)?
        .into())
    }

    /// The party whose very certificate the peer has shown.
    pub fn identify(&self, connection: &Connection) -> Option<usize> {
        let shown = connection.peer_certificates()?.first()?;
        self.certificates.iter().position(|pinned| pinned == shown)
    }
}

fn roots(certificates: &[CertificateDer<'static>]) -> Result<RootCertStore> {
    let mut store = RootCertStore::empty();
    certificates.iter().try_for_each(|own| store.add(own.clone())).map_err(unusable)?;
    Ok(store)
}
