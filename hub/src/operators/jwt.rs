//! Login tokens as JWTs, HS256 only.

use hmac::{Hmac, KeyInit, Mac};
use jsonwebtoken::{
    Algorithm, DecodingKey, EncodingKey, Header, Validation,
    crypto::{CryptoProvider, JwtSigner, JwtVerifier, KeyUtils},
    errors::ErrorKind,
    signature::{self, Signer, Verifier},
};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::{
    base::{Error, Result},
    keys::{Keyring, Keys},
    model::{Session, Token},
};

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: String,
    /// The login session.
    sid: String,
    iat: i64,
    exp: i64,
}

pub(super) fn issue(keys: &Keyring, session: &Session) -> Result<Token> {
    provide();
    let (version, key) = keys.jwt_key();
    let mut header = Header::new(Algorithm::HS256);
    header.kid = Some(version.to_string());
    let claims = Claims {
        sub: session.user.clone(),
        sid: session.id.clone(),
        iat: session.created_at.unix_ms() / 1000,
        exp: session.expires_at.unix_ms() / 1000,
    };
    let signed =
        EncodingKey::from_secret(key).and_then(|key| jsonwebtoken::encode(&header, &claims, &key));
    signed.map(Token::from).map_err(Error::unavailable)
}

/// The id of the session that `token` is for, if this hub signed it and it has not expired.
pub(super) async fn session_id(keys: &Keys, token: &Token) -> Result<Option<String>> {
    provide();
    let header = jsonwebtoken::decode_header(token.expose()).ok();
    let Some(version) = header.and_then(|header| header.kid?.parse::<u32>().ok()) else {
        return Ok(None);
    };
    let keys = keys.able_to_read(&version.to_be_bytes()).await?;
    let claims = keys.jwt_key_of(version).and_then(|key| {
        let (key, rules) = (DecodingKey::from_secret(key).ok()?, Validation::new(Algorithm::HS256));
        jsonwebtoken::decode::<Claims>(token.expose(), &key, &rules).ok()
    });
    Ok(claims.map(|data| data.claims.sid))
}

/// jsonwebtoken has one provider for the process, and its own bring RSA and elliptic curves along.
/// This one goes in at first use, and only if the embedding program has none.
fn provide() {
    static HS256_ONLY: CryptoProvider = CryptoProvider {
        signer_factory: |algorithm, key| Ok(Box::new(Hs256::new(algorithm, key.as_bytes())?)),
        verifier_factory: |algorithm, key| {
            Ok(Box::new(Hs256::new(algorithm, key.try_get_as_bytes()?)?))
        },
        key_utils: KeyUtils::new_unimplemented(),
    };
    if CryptoProvider::try_get_default().is_none() {
        let _ = HS256_ONLY.install_default();
    }
}

struct Hs256(Hmac<Sha256>);

impl Hs256 {
    fn new(algorithm: &Algorithm, key: &[u8]) -> jsonwebtoken::errors::Result<Self> {
        let mac = Hmac::new_from_slice(key).ok().filter(|_| *algorithm == Algorithm::HS256);
        mac.map(Self).ok_or_else(|| ErrorKind::InvalidAlgorithm.into())
    }
}

impl Signer<Vec<u8>> for Hs256 {
    fn try_sign(&self, message: &[u8]) -> Result<Vec<u8>, signature::Error> {
        Ok(self.0.clone().chain_update(message).finalize().into_bytes().to_vec())
    }
}

impl Verifier<Vec<u8>> for Hs256 {
    fn verify(&self, message: &[u8], tag: &Vec<u8>) -> Result<(), signature::Error> {
        self.0.clone().chain_update(message).verify_slice(tag).map_err(|_| signature::Error::new())
    }
}

impl JwtSigner for Hs256 {
    fn algorithm(&self) -> Algorithm {
        Algorithm::HS256
    }
}

impl JwtVerifier for Hs256 {
    fn algorithm(&self) -> Algorithm {
        Algorithm::HS256
    }
}
