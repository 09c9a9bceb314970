package msdp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
)

const (
	// readSize is that of a full SA, and so bounds a turn of the router's loop.
	readSize = 3072
	// restAfter is for how long a peer's messages may keep the loop before it gets as long for its other work.
	restAfter = 2 * time.Millisecond
	// writeTimeout ends the session of a peer that has stopped reading.
	writeTimeout = 75 * time.Second
)

var (
	errClosed   = errors.New("it has closed the connection")
	errReplaced = errors.New("it has connected again")
	errChanged  = errors.New("its settings were changed")
)

// A refusal is the engine's reason for ending a session.
type refusal struct{ error }

// converse moves a connection's bytes until it ends, or another from the peer takes its place. It
// returns that one, and whether the session was sound: the peer spoke or stayed a while, and made no mistake.
func (p *peer) converse(outer context.Context, conn net.Conn) (next net.Conn, wasSound bool) {
	ctx, end := context.WithCancelCause(outer)
	defer end(nil)
	var pumps sync.WaitGroup
	began, heard := time.Now(), false
	due := make(chan struct{}, 1)
	if err := p.ask(ctx, func(e *mcast.Engine) error { return e.OpenMSDP(p.remote, func() { notify.Send(due) }) }); err != nil {
		end(err)
	} else {
		p.told = ""
		pumps.Go(func() { end(p.read(ctx, conn, &heard)) })
		pumps.Go(func() { end(p.write(ctx, conn, due)) })
	}
	select {
	case <-ctx.Done():
	case next = <-p.incoming:
		end(errReplaced)
	}
	_ = conn.Close()
	pumps.Wait()
	why := context.Cause(ctx)
	if errors.Is(why, context.Canceled) {
		why = errChanged
	}
	p.tell(why.Error())
	return next, (heard || time.Since(began) > time.Second) && !errors.As(why, new(refusal))
}

// ask is InLoop for a call that may end the session.
func (p *peer) ask(ctx context.Context, call func(*mcast.Engine) error) error {
	var refused error
	if err := p.router.InLoop(ctx, func(e *mcast.Engine) { refused = call(e) }); err != nil || refused == nil {
		return err
	}
	return refusal{refused}
}

// read takes no more than the engine has handled, so TCP holds back a peer that floods.
func (p *peer) read(ctx context.Context, conn net.Conn, heard *bool) error {
	buffer := make([]byte, readSize)
	for used := time.Duration(0); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return broken(err)
		}
		*heard = true
		began := time.Now()
		if err := p.ask(ctx, func(e *mcast.Engine) error { return e.ReceiveMSDP(p.remote, buffer[:n]) }); err != nil {
			return err
		}
		if used += time.Since(began); used >= restAfter {
			time.Sleep(min(used, 10*restAfter))
			used = 0
		}
	}
}

func (p *peer) write(ctx context.Context, conn net.Conn, due <-chan struct{}) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-due:
		}
		var stream []byte
		if err := p.ask(ctx, func(e *mcast.Engine) (err error) { stream, err = e.NextMSDP(p.remote); return err }); err != nil {
			return err
		}
		_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // Write fails too if this does
		if _, err := conn.Write(stream); err != nil {
			return broken(err)
		}
	}
}

func broken(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return errClosed
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errors.New("it has stopped reading")
	}
	return fmt.Errorf("the connection has failed: %w", cause(err))
}
