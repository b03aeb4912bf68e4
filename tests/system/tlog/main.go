// A transparency-log client and a witness that share no code with Lazaret.
//
//	tlog check URL VKEY [WITNESS_VKEY...]   verifies a log; prints its size and root
//	tlog extends OLD_SIZE OLD_ROOT SIZE ROOT [HASH...]   checks a consistency proof, in hex
//	tlog vkey NAME SEED                     prints a witness's verifier key
//	tlog witness NAME SEED ADDRESS VKEY     serves add-checkpoint for the log with that key
package main

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func main() {
	arguments := os.Args[2:]
	switch os.Args[1] {
	case "check":
		check(arguments[0], arguments[1], arguments[2:])
	case "extends":
		var proof tlog.TreeProof
		for _, text := range arguments[4:] {
			proof = append(proof, hexHash(text))
		}
		require(tlog.CheckTree(proof, number(arguments[2]), hexHash(arguments[3]), number(arguments[0]), hexHash(arguments[1])))
	case "vkey":
		fmt.Println(newWitness(arguments[0], arguments[1]).verifierKey())
	case "witness":
		newWitness(arguments[0], arguments[1]).serve(arguments[2], arguments[3])
	default:
		require(fmt.Errorf("no command %q", os.Args[1]))
	}
}

func require(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	require(err)
	return value
}

func number(text string) int64 {
	return must(strconv.ParseInt(text, 10, 64))
}

func hexHash(text string) tlog.Hash {
	return must(tlog.ParseHash(base64.StdEncoding.EncodeToString(must(hex.DecodeString(text)))))
}

// openCheckpoint verifies the log's signature. tlog.ParseTree knows only Go's own origin.
func openCheckpoint(signed []byte, vkey string) (*note.Note, tlog.Tree, error) {
	verifier := must(note.NewVerifier(vkey))
	opened, err := note.Open(signed, note.VerifierList(verifier))
	if err != nil {
		return nil, tlog.Tree{}, err
	}
	origin, rest, _ := strings.Cut(opened.Text, "\n")
	if origin != verifier.Name() || strings.Count(rest, "\n") != 2 {
		return nil, tlog.Tree{}, fmt.Errorf("not a plain checkpoint of %s", verifier.Name())
	}
	tree, err := tlog.ParseTree([]byte("go.sum database tree\n" + rest))
	return opened, tree, err
}
