package traffic

import (
	"bytes"
	"testing"
)

func FuzzParsePayload(f *testing.F) {
	f.Add(encode(payload{stream: 7, sequence: 1, sent: epoch, interval: 5e6, name: []byte("h1")}))
	f.Add(append(encode(payload{sequence: 9, total: 9, name: make([]byte, MaxName)}), "padding"...))
	f.Add(encode(payload{sequence: 10, total: 9}))
	f.Add(encode(payload{sequence: 1, name: []byte("cut")})[:HeaderSize+1])
	f.Fuzz(func(t *testing.T, datagram []byte) {
		p, ok := parsePayload(datagram)
		if !ok {
			return
		}
		if p.sequence == 0 || p.total != 0 && p.sequence > p.total || len(p.name) > MaxName {
			t.Errorf("no sender makes %+v", p)
		}
		again := encode(p)
		copy(again[6:8], datagram[6:]) // These two are ignored.
		if !bytes.HasPrefix(datagram, again) {
			t.Errorf("%x is written back as %x", datagram, again)
		}
	})
}
