package check

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
)

// port is not that of "phloem recv", which may be running beside a check.
const port = traffic.DefaultPort + 1

type membership struct {
	host  string
	group netip.Addr
	// source is a host, or "" for any.
	source string
}

// A member is a socket that has joined a group and counts what arrives.
type member struct {
	*traffic.Receiver
	result chan error
}

func (c *Checker) join(ctx context.Context, key membership) error {
	device, _ := c.lab.Node(key.host).Attachment(key.group)
	config := traffic.ReceiverConfig{Group: key.group, Port: port, Interface: device}
	if key.source != "" {
		_, source := c.lab.Node(key.source).Attachment(key.group)
		config.Source = source.Addr()
	}
	m := &member{result: make(chan error, 1)}
	err := c.namespace(key.host).Do(func() (err error) {
		m.Receiver, err = traffic.NewReceiver(config)
		return err
	})
	if err != nil {
		return fmt.Errorf("on %s: %w", key.host, err)
	}
	c.members[key] = m
	go func() { m.result <- m.Run(context.WithoutCancel(ctx)) }()
	return nil
}

func (c *Checker) leave(key membership) error {
	m := c.members[key]
	if m == nil {
		return nil // its join was in a part that failed
	}
	delete(c.members, key)
	if err := errors.Join(m.Close(), <-m.result); err != nil {
		return fmt.Errorf("on %s: %w", key.host, err)
	}
	return nil
}

// request has its one socket in the host's namespace.
func (c *Checker) request(ctx context.Context, host string, a expect.Request, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	// A route by the management network must not take the request out of the lab.
	onLabInterface := func(_, _ string, socket syscall.RawConn) (err error) {
		device, _ := c.lab.Node(host).Attachment(a.Group)
		closed := socket.Control(func(fd uintptr) { err = syscall.BindToDevice(int(fd), device) })
		return errors.Join(closed, err)
	}
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = c.namespace(host).Do(func() error {
			conn, err = (&net.Dialer{Control: onLabInterface}).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
	var sources []netip.Addr
	for _, source := range a.Sources {
		_, address := c.lab.Node(source).Attachment(a.Group)
		sources = append(sources, address.Addr())
	}
	if err := a.Ask(ctx, dial, a.Group, sources); err != nil {
		return fmt.Errorf("on %s: %w", host, err)
	}
	return nil
}
