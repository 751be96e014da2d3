-- At most one row: the certificate authority of `serve --tls-auto`.
CREATE TABLE authority (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    certificate BLOB NOT NULL, -- DER
    secret BLOB NOT NULL -- its private key, as PKCS #8, sealed
) STRICT;
