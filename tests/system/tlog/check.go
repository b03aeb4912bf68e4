package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strings"

	"golang.org/x/mod/sumdb/tlog"
)

// A log is the URL that its checkpoint and tiles are under.
type log string

func (url log) fetch(path string) ([]byte, error) {
	response, err := http.Get(string(url) + "/" + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// tile fetches a partial tile, or the full one that has replaced it.
func (url log) tile(tile tlog.Tile) ([]byte, error) {
	path := strings.NewReplacer("tile/8/data/", "tile/entries/", "tile/8/", "tile/").Replace(tile.Path())
	data, err := url.fetch(path)
	if full, _, isPartial := strings.Cut(path, ".p/"); err != nil && isPartial {
		data, err = url.fetch(full)
		if err == nil && tile.L >= 0 {
			data = data[:tile.W*tlog.HashSize]
		}
	}
	return data, err
}

func (log) Height() int { return 8 }

func (log) SaveTiles([]tlog.Tile, [][]byte) {}

func (url log) ReadTiles(tiles []tlog.Tile) ([][]byte, error) {
	var all [][]byte
	for _, tile := range tiles {
		data, err := url.tile(tile)
		if err != nil {
			return nil, err
		}
		all = append(all, data)
	}
	return all, nil
}

// check verifies the checkpoint and its cosignatures, every entry against the tiles, and proofs made from those.
func check(url, vkey string, witnesses []string) {
	source := log(url)
	opened, tree, err := openCheckpoint(must(source.fetch("checkpoint")), vkey)
	require(err)
	for _, witness := range witnesses {
		require(checkCosignature(opened, witness))
	}
	hashes := tlog.TileHashReader(tree, source)
	for first := int64(0); first < tree.N; first += 256 {
		var indexes []int64
		for index := first; index < first+256 && index < tree.N; index++ {
			indexes = append(indexes, tlog.StoredHashIndex(0, index))
		}
		bundle := must(source.tile(tlog.Tile{H: 8, L: -1, N: first / 256, W: len(indexes)}))
		for offset, leaf := range must(hashes.ReadHashes(indexes)) {
			end := 2 + int(binary.BigEndian.Uint16(bundle))
			if tlog.RecordHash(bundle[2:end]) != leaf {
				require(fmt.Errorf("entry %d does not match its tile", first+int64(offset)))
			}
			bundle = bundle[end:]
			if index := first + int64(offset); index%97 == 0 || index == tree.N-1 {
				require(tlog.CheckRecord(must(tlog.ProveRecord(tree.N, index, hashes)), tree.N, tree.Hash, index, leaf))
				oldRoot := must(tlog.TreeHash(index+1, hashes))
				require(tlog.CheckTree(must(tlog.ProveTree(tree.N, index+1, hashes)), tree.N, tree.Hash, index+1, oldRoot))
			}
		}
	}
	fmt.Printf("%d %x\n", tree.N, tree.Hash[:])
}
