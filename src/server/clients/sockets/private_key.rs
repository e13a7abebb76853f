//! Reads a private key in PEM, which may be encrypted.

use std::fs;
use std::path::Path;

use pkcs8::der::Decode;
use pkcs8::{Document, EncryptedPrivateKeyInfoRef};
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;

use crate::sys::cause;

const BEGIN: &str = "-----BEGIN ENCRYPTED PRIVATE KEY-----";
const END: &str = "-----END ENCRYPTED PRIVATE KEY-----";

pub fn read(path: &Path, passphrase: &[u8]) -> Result<PrivateKeyDer<'static>, String> {
    let file = fs::read(path).map_err(|error| cause(&error))?;
    let text = String::from_utf8_lossy(&file);
    if text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(
            "it is encrypted in OpenSSL's old format; convert it with 'openssl pkcs8 -topk8'"
                .to_owned(),
        );
    }
    let Some((body, _)) = text
        .split_once(BEGIN)
        .and_then(|(_, rest)| rest.split_once(END))
    else {
        return PrivateKeyDer::from_pem_slice(&file)
            .map_err(|error| format!("{error} (it must be PEM)"));
    };
    if passphrase.is_empty() {
        return Err("it is encrypted, and no passphrase is set".to_owned());
    }
    let unreadable = |error| format!("its encryption is damaged or unsupported: {error}");
    let (_, document) = Document::from_pem(&[BEGIN, body, END].concat()).map_err(unreadable)?;
    let encrypted =
        EncryptedPrivateKeyInfoRef::from_der(document.as_bytes()).map_err(unreadable)?;
    let key = encrypted
        .decrypt(passphrase)
        .map_err(|error| format!("the passphrase does not open it: {error}"))?;
    Ok(PrivateKeyDer::Pkcs8(key.as_bytes().to_vec().into()))
}
