package traffic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
)

// Defaults and bounds of a SenderConfig.
const (
	// DefaultTTL crosses routers, which the system's default of 1 does not.
	DefaultTTL  = 64
	DefaultRate = 10
	DefaultSize = 128
	MinRate     = 0.001
	MaxRate     = 10_000_000
)

// maxLag is how far behind its schedule a sender still catches up, which bounds
// the burst after a stall.
const maxLag = 100 * time.Millisecond

// SenderConfig describes a stream. Only Group is required.
type SenderConfig struct {
	Group netip.Addr
	Port  uint16
	// Interface is empty to follow Source, or else the routing table.
	Interface string
	// Source is one of the host's addresses, or zero to let the system choose.
	Source netip.Addr
	// Name tells receivers who is sending.
	Name string
	// TTL is also IPv6's hop limit.
	TTL int
	// Size is the length of the UDP payload.
	Size int
	// Rate is in packets a second.
	Rate float64
	// Count is the length of the stream, or 0 for one without end.
	Count uint64
	// Loopback lets receivers on the sending host hear the stream.
	Loopback bool
}

func (c SenderConfig) withDefaults() SenderConfig {
	c.Port = cmp.Or(c.Port, DefaultPort)
	c.TTL = cmp.Or(c.TTL, DefaultTTL)
	c.Size = cmp.Or(c.Size, DefaultSize)
	c.Rate = cmp.Or(c.Rate, DefaultRate)
	return c
}

// Check reports what is wrong with the configuration on any host.
func (c SenderConfig) Check() error {
	c = c.withDefaults()
	switch smallest := HeaderSize + len(c.Name); {
	case len(c.Name) > MaxName || !terminal.IsPrintable(c.Name):
		return fmt.Errorf("the name %q is not printable text of at most %d bytes", c.Name, MaxName)
	case c.TTL < 1 || c.TTL > 255:
		return fmt.Errorf("a TTL of %d is out of range; use 1 to 255", c.TTL)
	case c.Size < smallest || c.Size > MaxSize:
		return fmt.Errorf("a size of %d is out of range; use %d (the header and the name %q) to %d", c.Size, smallest, c.Name, MaxSize)
	case !(c.Rate >= MinRate && c.Rate <= MaxRate):
		return fmt.Errorf("a rate of %v is out of range; use %v to %d packets a second", c.Rate, MinRate, MaxRate)
	}
	return checkAddresses(c.Group, c.Source)
}

// A Sender sends one stream. It is safe for concurrent use.
type Sender struct {
	conn *net.UDPConn
	sent atomic.Uint64
	// header holds what all packets have in common, and does not change.
	header payload

	mu     sync.Mutex
	buffer []byte
}

// NewSender opens a socket on the calling thread. It sends nothing yet.
func NewSender(c SenderConfig) (*Sender, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	c = c.withDefaults()
	conn, err := c.open()
	if err != nil {
		return nil, err
	}
	return &Sender{
		conn:   conn,
		buffer: make([]byte, c.Size),
		header: payload{
			stream:   rand.Uint64(),
			total:    c.Count,
			interval: time.Duration(float64(time.Second) / c.Rate),
			name:     []byte(c.Name),
		},
	}, nil
}

// open waits for an IPv6 address that is still tentative.
func (c SenderConfig) open() (*net.UDPConn, error) {
	index, err := interfaceIndex(c.Interface)
	if err != nil {
		return nil, err
	}
	if c.Source.IsValid() {
		own, err := owner(c.Source)
		if err != nil {
			return nil, err
		}
		// In IPv4 the system does this, and knows what to do about a loopback.
		if c.Source.Is6() {
			index = cmp.Or(index, own)
		}
	}
	for deadline := time.Now().Add(tentativeWait); ; time.Sleep(20 * time.Millisecond) {
		mayChange := c.Group.Is6() && time.Now().Before(deadline) && hasTentative(index)
		conn, err := openSocket(c.Group, index, c.connect)
		if !mayChange || !errors.Is(err, errNoSource) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			return conn, err
		}
	}
}

func (c SenderConfig) setOptions(fd, index int) error {
	f, loop := familyOf(c.Group), 0
	if c.Loopback {
		loop = 1
	}
	err := errors.Join(setOption(fd, f.level, f.ttl, c.TTL), setOption(fd, f.level, f.loop, loop))
	if c.Group.Is4() {
		return errors.Join(err, unix.SetsockoptIPMreqn(fd, f.level, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(index)}))
	}
	return errors.Join(err,
		setOption(fd, f.level, unix.IPV6_MULTICAST_IF, index),
		// A Packet Too Big then makes the system fragment what follows, and does not fail the next write.
		setOption(fd, f.level, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_DONT))
}

func (c SenderConfig) connect(fd, index int) error {
	if err := c.setOptions(fd, index); err != nil {
		return err
	}
	if c.Source.IsValid() {
		if err := unix.Bind(fd, sockaddr(c.Source, 0, index)); err != nil {
			return fmt.Errorf("send from %s: %w", c.Source, err)
		}
	}
	switch err := unix.Connect(fd, sockaddr(c.Group, c.Port, index)); {
	case errors.Is(err, unix.ENETUNREACH) && c.Interface != "" && c.Group.Is4():
		return fmt.Errorf("%s is down; bring it up with: ip link set dev %[1]s up", c.Interface)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return c.noSource()
	case errors.Is(err, unix.ENETUNREACH) && c.Interface != "":
		return fmt.Errorf("%s is down or has IPv6 disabled; see: ip -6 address show dev %[1]s", c.Interface)
	case errors.Is(err, unix.ENETUNREACH):
		return fmt.Errorf("%w to %s", ErrNoRoute, c.Group)
	case err != nil:
		return fmt.Errorf("send to %s: %w", c.Group, err)
	}
	local, err := unix.Getsockname(fd)
	if err != nil {
		return os.NewSyscallError("getsockname", err)
	}
	// For want of a better one the system takes a link-local address, whose packets no router forwards.
	from := addressOf(local)
	if from.IsUnspecified() || !c.Source.IsValid() && !needsInterface(c.Group) && from.Is6() && !from.IsGlobalUnicast() {
		return c.noSource()
	}
	return nil
}

// ID returns the Stream.ID that receivers will report.
func (s *Sender) ID() uint64 { return s.header.stream }

// Source returns the address that the packets come from.
func (s *Sender) Source() netip.Addr {
	return s.conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
}

// Sent returns how many packets have gone, which is the last one's number.
func (s *Sender) Sent() uint64 { return s.sent.Load() }

func (s *Sender) done() bool { return s.header.total != 0 && s.Sent() >= s.header.total }

// Send sends the next packet now, unless the stream is complete. A packet that
// the system refuses does not use up its number.
func (s *Sender) Send() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.done() {
		return nil
	}
	p := s.header
	p.sequence, p.sent = s.Sent()+1, time.Now()
	p.put(s.buffer)
	if _, err := s.conn.Write(s.buffer); err != nil {
		return err
	}
	s.sent.Add(1)
	return nil
}

// Run sends at the configured rate, starting at once, until the stream is
// complete or ctx ends. Neither is an error. It may be called again to go on.
func (s *Sender) Run(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for due := time.Now(); !s.done() && ctx.Err() == nil; due = due.Add(s.header.interval) {
		switch wait := time.Until(due); {
		case wait > 0:
			timer.Reset(wait)
			select {
			case <-ctx.Done():
				return nil
			case <-timer.C:
			}
		case wait < -maxLag:
			due = time.Now()
		}
		if err := s.Send(); err != nil {
			return err
		}
	}
	return nil
}

// Close closes the socket.
func (s *Sender) Close() error { return s.conn.Close() }
