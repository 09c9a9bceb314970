package ordered

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sort"
)

// maxChunk bounds what an insertion has to move.
const maxChunk = 64

// A chunk holds some keys of one family. It stores each in one word or in four, where a netip.Addr takes six.
type chunk[V any] struct {
	first  netip.Addr
	words  []uint32
	values []V
}

func appendWords(words []uint32, key netip.Addr) []uint32 {
	bytes := key.As16()
	for at := len(bytes) - key.BitLen()/8; at < len(bytes); at += 4 {
		words = append(words, binary.BigEndian.Uint32(bytes[at:]))
	}
	return words
}

// wordsOf returns those of the keys from one place up to another.
func (c *chunk[V]) wordsOf(from, to int) []uint32 {
	size := c.first.BitLen() / 32
	return c.words[from*size : to*size]
}

func (c *chunk[V]) key(at int) netip.Addr {
	var bytes [16]byte
	for i, word := range c.wordsOf(at, at+1) {
		binary.BigEndian.PutUint32(bytes[4*i:], word)
	}
	if c.first.Is4() {
		return netip.AddrFrom4([4]byte(bytes[:]))
	}
	return netip.AddrFrom16(bytes)
}

func (c *chunk[V]) find(key netip.Addr) (at int, found bool) {
	switch {
	case key.BitLen() < c.first.BitLen():
		return 0, false
	case key.BitLen() > c.first.BitLen():
		return len(c.values), false
	case key.Is4():
		bytes := key.As4()
		return slices.BinarySearch(c.words, binary.BigEndian.Uint32(bytes[:]))
	}
	words := appendWords(make([]uint32, 0, 4), key)
	return sort.Find(len(c.values), func(i int) int { return slices.Compare(words, c.wordsOf(i, i+1)) })
}

func (c *chunk[V]) insert(at int, key netip.Addr, value V) {
	words := appendWords(make([]uint32, 0, 4), key)
	c.words, c.values = slices.Insert(c.words, at*len(words), words...), slices.Insert(c.values, at, value)
	if at == 0 {
		c.first = key
	}
}

// delete must leave a key.
func (c *chunk[V]) delete(at int) {
	size := len(c.wordsOf(0, 1))
	c.words, c.values = slices.Delete(c.words, at*size, (at+1)*size), slices.Delete(c.values, at, at+1)
	c.first = c.key(0)
}

// part copies the keys from one place up to another.
func (c *chunk[V]) part(from, to int) chunk[V] {
	return chunk[V]{c.key(from), slices.Clone(c.wordsOf(from, to)), slices.Clone(c.values[from:to])}
}
