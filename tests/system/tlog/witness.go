package main

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

const cosignatureType = 4

// A witness knows only checkpoints and proofs, never the entries.
type witness struct {
	name string
	key  ed25519.PrivateKey
	lock sync.Mutex
	seen tlog.Tree
}

func newWitness(name, seed string) *witness {
	digest := sha256.Sum256([]byte(seed))
	return &witness{name: name, key: ed25519.NewKeyFromSeed(digest[:])}
}

func (w *witness) typedKey() []byte {
	return append([]byte{cosignatureType}, w.key.Public().(ed25519.PublicKey)...)
}

func keyID(name string, typedKey []byte) []byte {
	digest := sha256.Sum256(append([]byte(name+"\n"), typedKey...))
	return digest[:4]
}

func (w *witness) verifierKey() string {
	return fmt.Sprintf("%s+%x+%s", w.name, keyID(w.name, w.typedKey()), base64.StdEncoding.EncodeToString(w.typedKey()))
}

func cosigned(seconds uint64, text string) []byte {
	return []byte(fmt.Sprintf("cosignature/v1\ntime %d\n%s", seconds, text))
}

func checkCosignature(opened *note.Note, vkey string) error {
	parts := strings.SplitN(vkey, "+", 3)
	typedKey := must(base64.StdEncoding.DecodeString(parts[2]))
	for _, line := range opened.UnverifiedSigs {
		payload := must(base64.StdEncoding.DecodeString(line.Base64))
		if line.Name == parts[0] && len(payload) == 76 && string(payload[:4]) == string(keyID(line.Name, typedKey)) &&
			ed25519.Verify(typedKey[1:], cosigned(binary.BigEndian.Uint64(payload[4:]), opened.Text), payload[12:]) {
			return nil
		}
	}
	return fmt.Errorf("no good cosignature by %s", parts[0])
}

func (w *witness) serve(address, vkey string) {
	http.HandleFunc("/some/prefix/add-checkpoint", func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		status, answer := w.addCheckpoint(string(body), vkey)
		if status == http.StatusConflict {
			out.Header().Set("Content-Type", "text/x.tlog.size")
		}
		out.WriteHeader(status)
		io.WriteString(out, answer)
	})
	require(http.ListenAndServe(address, nil))
}

func (w *witness) addCheckpoint(request, vkey string) (int, string) {
	preamble, signed, _ := strings.Cut(request, "\n\n")
	lines := strings.Split(preamble, "\n")
	old, err := strconv.ParseInt(strings.TrimPrefix(lines[0], "old "), 10, 64)
	if err != nil {
		return http.StatusBadRequest, err.Error()
	}
	var proof tlog.TreeProof
	for _, line := range lines[1:] {
		hash, err := tlog.ParseHash(line)
		if err != nil {
			return http.StatusBadRequest, err.Error()
		}
		proof = append(proof, hash)
	}
	opened, tree, err := openCheckpoint([]byte(signed), vkey)
	w.lock.Lock()
	defer w.lock.Unlock()
	switch {
	case err != nil:
		return http.StatusForbidden, err.Error()
	case old > tree.N:
		return http.StatusBadRequest, "the old size is too large"
	case old != w.seen.N:
		return http.StatusConflict, fmt.Sprintln(w.seen.N)
	case old == 0 && len(proof) > 0, old > 0 && tlog.CheckTree(proof, tree.N, tree.Hash, old, w.seen.Hash) != nil:
		return http.StatusUnprocessableEntity, "the proof fails"
	}
	w.seen = tree
	seconds := uint64(time.Now().Unix())
	payload := binary.BigEndian.AppendUint64(keyID(w.name, w.typedKey()), seconds)
	payload = append(payload, ed25519.Sign(w.key, cosigned(seconds, opened.Text))...)
	// A client must pass over lines by keys that it does not know, however long.
	unknown := base64.StdEncoding.EncodeToString(make([]byte, 2432))
	return http.StatusOK, fmt.Sprintf("— %s %s\n— %s %s\n", w.name, unknown, w.name, base64.StdEncoding.EncodeToString(payload))
}
