//! The `tls-*` settings, turned into rustls's configurations for accepting and for connecting.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme,
    SupportedProtocolVersion, version,
};

use super::{private_key, sessions};
use crate::config::{Config, TlsAuthClients};

/// OpenSSL's level 2 asks for 112 bits, forward secrecy aside, which all that rustls accepts has.
/// Level 3 would rule out certificates that rustls cannot be told to refuse.
const MAX_SECURITY_LEVEL: u8 = 2;

#[derive(Default)]
pub struct Certificates {
    pub accepting: Option<Arc<ServerConfig>>,
    /// Other nodes of a cluster must present a certificate, whatever clients may do.
    pub accepting_nodes: Option<Arc<ServerConfig>>,
    connecting: Option<Arc<ClientConfig>>,
}

/// Why the server connects to another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Replication,
    /// For the bus, or for MIGRATE.
    Cluster,
}

impl Certificates {
    /// Reads the files anew. An error names the setting or the file at fault.
    pub fn load(config: &Config) -> Result<Self, String> {
        Ok(Self {
            accepting: (config.tls_port != 0)
                .then(|| accepting(config, config.tls_auth_clients))
                .transpose()?
                .map(Arc::new),
            accepting_nodes: (config.tls_cluster && config.cluster_enabled)
                .then(|| accepting(config, TlsAuthClients::Yes))
                .transpose()?
                .map(Arc::new),
            connecting: (config.tls_replication || config.tls_cluster)
                .then(|| connecting(config))
                .transpose()?
                .map(Arc::new),
        })
    }

    /// `None` if such connections are not over TLS.
    pub fn connecting(&self, purpose: Purpose, config: &Config) -> Option<Arc<ClientConfig>> {
        let is_over_tls = match purpose {
            Purpose::Replication => config.tls_replication,
            Purpose::Cluster => config.tls_cluster,
        };
        self.connecting.clone().filter(|_| is_over_tls)
    }
}

fn accepting(config: &Config, mode: TlsAuthClients) -> Result<ServerConfig, String> {
    let provider = provider(config)?;
    let verifier = match mode {
        TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        mode => {
            let verifier = WebPkiClientVerifier::builder_with_provider(
                Arc::new(authorities(config)?),
                Arc::clone(&provider),
            );
            let verifier = if mode == TlsAuthClients::Optional {
                verifier.allow_unauthenticated()
            } else {
                verifier
            };
            verifier.build().map_err(|error| error.to_string())?
        }
    };
    let (chain, key) = identity(
        &config.tls_cert_file,
        &config.tls_key_file,
        &config.tls_key_file_pass,
    )?;
    let mut accepting = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions(config)?)
        .and_then(|builder| {
            builder
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain, key)
        })
        .map_err(|error| {
            let path = config.tls_cert_file.clone().unwrap_or_default();
            format!("Failed to use {}: {error}", path.display())
        })?;
    accepting.ignore_client_order = config.tls_prefer_server_ciphers;
    accepting.session_storage = sessions::cache(config);
    Ok(accepting)
}

fn connecting(config: &Config) -> Result<ClientConfig, String> {
    let provider = provider(config)?;
    let names = config
        .tls_expected_peer_name
        .split_whitespace()
        .map(|name| {
            ServerName::try_from(name.to_owned())
                .map_err(|_| format!("Invalid tls-expected-peer-name '{name}'"))
        });
    let verifier = SignedByAuthority {
        names: names.collect::<Result<_, _>>()?,
        authorities: authorities(config)?,
        provider: Arc::clone(&provider),
    };
    let (chain, key) = match config.tls_client_cert_file {
        Some(_) => identity(
            &config.tls_client_cert_file,
            &config.tls_client_key_file,
            &config.tls_client_key_file_pass,
        )?,
        None => identity(
            &config.tls_cert_file,
            &config.tls_key_file,
            &config.tls_key_file_pass,
        )?,
    };
    ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions(config)?)
        .and_then(|builder| {
            builder
                .dangerous()
                .with_custom_certificate_verifier(Arc::new(verifier))
                .with_client_auth_cert(chain, key)
        })
        .map_err(|error| format!("Failed to use the client certificate: {error}"))
}

fn certificates_in(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    certificates.map_err(|error| format!("Failed to load certificate: {}: {error}", path.display()))
}

fn identity(
    certificate: &Option<PathBuf>,
    key: &Option<PathBuf>,
    passphrase: &[u8],
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), String> {
    let (Some(certificate), Some(key)) = (certificate, key) else {
        return Err("No tls-cert-file and tls-key-file configured!".to_owned());
    };
    let unreadable = |error| format!("Failed to load private key: {}: {error}", key.display());
    Ok((
        certificates_in(certificate)?,
        private_key::read(key, passphrase).map_err(unreadable)?,
    ))
}

fn authorities(config: &Config) -> Result<RootCertStore, String> {
    let mut store = RootCertStore::empty();
    if let Some(file) = &config.tls_ca_cert_file {
        store.add_parsable_certificates(certificates_in(file)?);
    }
    if let Some(folder) = &config.tls_ca_cert_dir {
        let files = folder.read_dir().map_err(|error| {
            format!(
                "Failed to read tls-ca-cert-dir: {}: {error}",
                folder.display()
            )
        })?;
        // OpenSSL trusts only the files named by a hash, such as 1a2b3c4d.0, and so does this.
        let is_hashed = |path: &Path| {
            path.extension().is_some_and(|extension| {
                extension.as_encoded_bytes().iter().all(u8::is_ascii_digit)
            })
        };
        for path in files
            .flatten()
            .map(|file| file.path())
            .filter(|path| is_hashed(path))
        {
            store.add_parsable_certificates(certificates_in(&path)?);
        }
    }
    if store.is_empty() {
        return Err("Either tls-ca-cert-file or tls-ca-cert-dir must give a certificate when tls-replication or tls-auth-clients are enabled!".to_owned());
    }
    Ok(store)
}

fn versions(config: &Config) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let mut versions = Vec::new();
    for name in config.tls_protocols.split_whitespace() {
        match &*name.to_ascii_lowercase() {
            "tlsv1.2" => versions.push(&version::TLS12),
            "tlsv1.3" => versions.push(&version::TLS13),
            "tlsv1" | "tlsv1.1" => {}
            _ => {
                return Err(format!(
                    "Invalid tls-protocols '{name}'. Use TLSv1.2, TLSv1.3 or both."
                ));
            }
        }
    }
    match (versions.is_empty(), config.tls_protocols.trim().is_empty()) {
        (true, true) => Ok(rustls::ALL_VERSIONS.to_vec()),
        (true, false) => Err(
            "tls-protocols allows neither TLSv1.2 nor TLSv1.3, and older ones are not supported"
                .to_owned(),
        ),
        (false, _) => Ok(versions),
    }
}

/// Keeps the cipher suites that the settings allow.
fn provider(config: &Config) -> Result<Arc<CryptoProvider>, String> {
    let is_met = |rest: &str| {
        rest.bytes()
            .next()
            .is_some_and(|digit| (b'0'..=b'0' + MAX_SECURITY_LEVEL).contains(&digit))
    };
    if !config.tls_ciphers.split("@SECLEVEL=").skip(1).all(is_met) {
        return Err(format!(
            "tls-ciphers asks for a @SECLEVEL above {MAX_SECURITY_LEVEL}, which Aeon cannot enforce"
        ));
    }
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but needs only a C compiler"
    )]
    let mut provider = crypto::ring::default_provider();
    provider.cipher_suites.retain(|suite| {
        let name = suite.suite().as_str().unwrap_or_default();
        match name.strip_prefix("TLS13_") {
            Some(name) => allows(&config.tls_ciphersuites, &format!("TLS_{name}")),
            None => allows(&config.tls_ciphers, &openssl_name(name)),
        }
    });
    if provider.cipher_suites.is_empty() {
        return Err("tls-ciphers and tls-ciphersuites allow no supported cipher".to_owned());
    }
    Ok(Arc::new(provider))
}

/// `TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256` is `ECDHE-RSA-AES128-GCM-SHA256`.
fn openssl_name(standard: &str) -> String {
    let name = standard
        .trim_start_matches("TLS_")
        .replace("_WITH", "")
        .replace("AES_", "AES")
        .replace('_', "-");
    name.replace("POLY1305-SHA256", "POLY1305")
}

/// Reads a list in OpenSSL's syntax: whole names, parts of names joined by `+`, and `!` or `-` to
/// exclude. Every suite here is in the groups `DEFAULT`, `ALL` and `HIGH`.
fn allows(list: &str, name: &str) -> bool {
    let has = |part: &str| match part {
        "DEFAULT" | "ALL" | "HIGH" | "TLSv1.2" | "ECDH" | "EECDH" | "kEECDH" | "kECDHE" => true,
        // By itself it names RSA key exchange, which no suite here uses.
        "RSA" => false,
        "AES" => name.contains("AES"),
        "AESGCM" => name.contains("GCM"),
        _ => {
            name == part
                || name
                    .split('-')
                    .any(|own| own == part.trim_start_matches('a'))
        }
    };
    // What follows `@` is a command, such as `@STRENGTH`, and names no suite.
    let rules = list
        .split([':', ',', ' '])
        .filter_map(|rule| rule.split('@').next())
        .filter(|rule| !rule.is_empty());
    let (mut denials, mut grants) = (
        rules
            .clone()
            .filter_map(|rule| rule.strip_prefix(['!', '-'])),
        rules,
    );
    let matches = |rule: &str| rule.split('+').all(has);
    list.trim().is_empty() || (grants.any(matches) && !denials.any(matches))
}

/// Accepts a primary whose certificate comes from a trusted authority. As in Redis, it need not be for the
/// address: Sentinel hands out addresses, which certificates rarely name.
#[derive(Debug)]
struct SignedByAuthority {
    /// It must be for one of these, if there are any.
    names: Vec<ServerName<'static>>,
    authorities: RootCertStore,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for SignedByAuthority {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (own, algorithms) = (
            ParsedCertificate::try_from(own)?,
            self.provider.signature_verification_algorithms.all,
        );
        rustls::client::verify_server_cert_signed_by_trust_anchor(
            &own,
            &self.authorities,
            chain,
            now,
            algorithms,
        )?;
        let verdicts = self
            .names
            .iter()
            .map(|name| rustls::client::verify_server_name(&own, name));
        verdicts.reduce(Result::or).transpose()?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(
            message,
            own,
            signature,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(
            message,
            own,
            signature,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider
            .signature_verification_algorithms
            .supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cipher_lists_are_read_as_openssl_would() {
        let name = openssl_name("TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256");
        assert_eq!(name, "ECDHE-RSA-AES128-GCM-SHA256");
        for list in [
            "",
            "DEFAULT:!MEDIUM",
            "DEFAULT@SECLEVEL=2",
            "HIGH:!aNULL:!RSA",
            "EECDH+AESGCM",
            &name,
        ] {
            assert!(allows(list, &name), "{list}");
        }
        for list in [
            "DEFAULT:!AES128",
            "ECDHE-RSA-AES256-GCM-SHA384",
            "ECDHE+CHACHA20",
            "ALL:-aRSA",
        ] {
            assert!(!allows(list, &name), "{list}");
        }
    }
}
