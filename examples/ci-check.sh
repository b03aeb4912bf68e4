#!/bin/sh
# A CI step. It fails if anything below the current folder uses what is quarantined (exit 1), or else if a dependency
# file cannot be read (2), or if the ledger cannot be asked (3). Options, such as --strict or --sarif FILE, are passed on.
: "${LAZARET_LEDGER:?set it to the URL of the server}"
: "${LAZARET_TRUST:?set it to the ledger id}"
: "${LAZARET_TOKEN:?set it to a token with the role decide}"

exec lazaret scan --consumer ci . "$@"
