//! The secret that the hub shares with an authenticator app (RFC 6238).

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::{Color, QrCode};
use serde::Serialize;
use totp_rs::{Algorithm, Builder, Totp};
use utoipa::ToSchema;

use super::code::Code;
use crate::{
    base::{Error, Result, Timestamp, random},
    model::token::Token,
};

pub(crate) struct TotpSecret(Totp);

/// A secret in the three forms that apps take.
#[derive(Serialize, ToSchema)]
pub(crate) struct Provisioning {
    /// In base32, to type in.
    secret: Token,
    /// An `otpauth://` URI.
    uri: Token,
    /// The URI as a QR code without its margin: a string for each row, with `1` for a dark module.
    qr_code: Vec<Token>,
}

impl TotpSecret {
    pub(crate) fn generate() -> Result<Self> {
        Self::new(&random::bytes::<20>())
    }

    /// These are the only parameters that every app supports. The code before and the one after
    /// the present one count too, since clocks differ and typing takes time.
    pub(crate) fn new(bytes: &[u8]) -> Result<Self> {
        let rules = Builder::new().with_algorithm(Algorithm::SHA1).with_digits(6);
        let rules = rules.with_step_duration(30).with_skew(1);
        rules.with_secret(bytes).build().map(Self).map_err(Error::unavailable)
    }

    pub(crate) fn expose(&self) -> &[u8] {
        self.0.secret()
    }

    /// The time step that `code` is for, if it is right at about `now`.
    pub(crate) fn step_of(&self, code: &Code, now: Timestamp) -> Option<i64> {
        self.0.check(code.expose(), now.unix_ms().unsigned_abs() / 1000)?.try_into().ok()
    }

    /// An app lists it under `issuer` and `account`.
    pub(crate) fn provisioning(&self, issuer: &str, account: &str) -> Result<Provisioning> {
        let [issuer, account] =
            [issuer, account].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
        let secret = self.0.secret().to_base32();
        let uri = format!("otpauth://totp/{issuer}:{account}?secret={secret}&issuer={issuer}");
        let picture = QrCode::new(&uri).map_err(Error::unavailable)?;
        let digit = |module: &Color| module.select('1', '0');
        let row = |modules: &[Color]| String::from_iter(modules.iter().map(digit)).into();
        let qr_code = picture.to_colors().chunks(picture.width()).map(row).collect();
        Ok(Provisioning { secret: secret.into(), uri: uri.into(), qr_code })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step_of(code: &str, seconds: i64) -> Option<i64> {
        let secret = TotpSecret::new(b"12345678901234567890").unwrap();
        secret.step_of(&code.to_owned().into(), Timestamp::from_unix_ms(seconds * 1000))
    }

    /// Appendix B gives eight digits, of which a shorter code is the end.
    #[test]
    fn the_vectors_of_rfc_6238_are_accepted() {
        for (seconds, code) in [
            (59, "94287082"),
            (1_111_111_109, "07081804"),
            (1_111_111_111, "14050471"),
            (1_234_567_890, "89005924"),
            (2_000_000_000, "69279037"),
            (20_000_000_000, "65353130"),
        ] {
            assert_eq!(step_of(&code[2..], seconds), Some(seconds / 30));
        }
    }

    #[test]
    fn a_code_is_right_for_one_step_either_side() {
        let is_right = |steps: i64| step_of("005 924", 1_234_567_890 + 30 * steps).is_some();
        assert_eq!([-2, -1, 0, 1, 2].map(is_right), [false, true, true, true, false]);
        for odd in ["", "5924", "0005924", "ééé", "99999999999999999999999"] {
            assert_eq!(step_of(odd, 1_234_567_890), None);
        }
    }
}
