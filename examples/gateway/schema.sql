PRAGMA journal_mode = WAL; -- so that processes can read while another writes

CREATE TABLE IF NOT EXISTS identity (id TEXT NOT NULL) STRICT;
INSERT INTO identity SELECT lower(hex(randomblob(6))) WHERE NOT EXISTS (SELECT 1 FROM identity);

CREATE TABLE IF NOT EXISTS tenants (
    name       TEXT PRIMARY KEY,
    rate_limit INTEGER NOT NULL,
    suspended  INTEGER NOT NULL
) STRICT;

CREATE TABLE IF NOT EXISTS roles (
    tenant      TEXT NOT NULL REFERENCES tenants,
    name        TEXT NOT NULL,
    permissions TEXT NOT NULL, -- separated by spaces
    PRIMARY KEY (tenant, name)
) STRICT;

CREATE TABLE IF NOT EXISTS api_keys (
    id      TEXT PRIMARY KEY, -- the key's SHA-256
    tenant  TEXT NOT NULL,
    role    TEXT NOT NULL,
    revoked INTEGER NOT NULL DEFAULT 0,
    FOREIGN KEY (tenant, role) REFERENCES roles
) STRICT;

CREATE TABLE IF NOT EXISTS orders (
    id      INTEGER PRIMARY KEY,
    tenant  TEXT NOT NULL REFERENCES tenants,
    request TEXT NOT NULL, -- the Idempotency-Key's SHA-256
    item    TEXT NOT NULL,
    UNIQUE (tenant, request)
) STRICT;
