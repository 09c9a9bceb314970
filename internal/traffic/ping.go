package traffic

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// echoHeader is the length of an ICMP echo message before its data.
const echoHeader = 8

// A Pinger sends a stream as the data of ICMP echo requests, and counts the replies as a Receiver would.
type Pinger struct {
	conn           *net.IPConn
	request, reply icmp.Type
	to             netip.Addr
	id             uint64
	size           int
	sent           atomic.Uint64

	mu       sync.Mutex
	counters *counters
}

// NewPinger opens a raw socket on the calling thread. Size is that of each request's data.
func NewPinger(from, to netip.Addr, size int) (*Pinger, error) {
	p := &Pinger{request: ipv4.ICMPTypeEcho, reply: ipv4.ICMPTypeEchoReply, to: to, id: rand.Uint64(), size: size, counters: newCounters(0)}
	network := "ip4:1"
	if to.Is6() {
		network, p.request, p.reply = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	// The socket is not connected, so that an ICMP error is one lost packet and no failure.
	conn, err := net.ListenIP(network, &net.IPAddr{IP: from.AsSlice()})
	if err != nil {
		return nil, err
	}
	p.conn = conn
	if err := conn.SetReadBuffer(receiveBuffer); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	go p.listen()
	return p, nil
}

func (p *Pinger) listen() {
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := p.conn.ReadFromIP(buffer)
		if err != nil {
			return
		}
		m, err := icmp.ParseMessage(p.reply.Protocol(), buffer[:n])
		if err != nil || m.Type != p.reply {
			continue
		}
		if echo, ok := parsePayload(buffer[echoHeader:n]); ok && echo.stream == p.id {
			p.mu.Lock()
			p.counters.add(buffer[echoHeader:n], p.to, time.Now())
			p.mu.Unlock()
		}
	}
}

// Send sends the next request. It is for one goroutine at a time.
func (p *Pinger) Send() error {
	next, data := payload{stream: p.id, sequence: p.Sent() + 1, sent: time.Now()}, make([]byte, p.size)
	next.put(data)
	m := icmp.Message{Type: p.request, Body: &icmp.Echo{ID: int(uint16(p.id)), Seq: int(uint16(next.sequence)), Data: data}}
	packet, err := m.Marshal(nil)
	if err == nil {
		_, err = p.conn.WriteToIP(packet, &net.IPAddr{IP: p.to.AsSlice()})
	}
	if err == nil {
		p.sent.Add(1)
	}
	return err
}

// Sent returns how many requests have gone.
func (p *Pinger) Sent() uint64 { return p.sent.Load() }

// Replies returns what has come back so far.
func (p *Pinger) Replies() Stream {
	p.mu.Lock()
	defer p.mu.Unlock()
	if streams := p.counters.report(time.Now()).Streams; len(streams) > 0 {
		return streams[0]
	}
	return Stream{}
}

// Close closes the socket.
func (p *Pinger) Close() error { return p.conn.Close() }
