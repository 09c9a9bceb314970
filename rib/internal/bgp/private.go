package bgp

import (
	"net"
	"net/netip"
	"reflect"
	"runtime"
	"sync"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// This file reaches what GoBGP does not export. Should a later version drop some of
// it, a test says so.

// private returns the field of the struct that v points to, or the zero Value.
func private(v reflect.Value, name string) reflect.Value {
	if v.Kind() != reflect.Pointer || v.IsNil() || v.Elem().Kind() != reflect.Struct {
		return reflect.Value{}
	}
	field := v.Elem().FieldByName(name)
	if !field.IsValid() {
		return field
	}
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}

// privateOf is private for a type that can be named. It returns nil for any other.
func privateOf[T any](v reflect.Value, name string) *T {
	field := private(v, name)
	if !field.IsValid() {
		return nil
	}
	p, _ := field.Addr().Interface().(*T)
	return p
}

// setAcceptQueue gives GoBGP the channel on which it takes connections.
func setAcceptQueue(s *server.BgpServer, queue chan *net.TCPConn) (ok bool) {
	inServer(s, func() {
		if field := privateOf[chan *net.TCPConn](reflect.ValueOf(s), "acceptCh"); field != nil {
			*field, ok = queue, true
		}
	})
	return ok
}

// inServer has GoBGP's own goroutine run f, and waits for it.
func inServer(s *server.BgpServer, f func()) {
	if done := submit(s, f); done != nil {
		<-done //nolint:errcheck // It is always nil.
	}
}

// submit is inServer without the wait. It returns nil if f will not run.
func submit(s *server.BgpServer, f func()) <-chan error {
	queue := private(reflect.ValueOf(s), "mgmtCh")
	if queue.Kind() != reflect.Chan || queue.Type().Elem().Kind() != reflect.Pointer {
		return nil
	}
	operation := reflect.New(queue.Type().Elem().Elem())
	run, done := privateOf[func() error](operation, "f"), privateOf[chan error](operation, "errCh")
	if run == nil || done == nil {
		return nil
	}
	*run, *done = func() error { f(); return nil }, make(chan error) //nolint:unparam // GoBGP's signature
	queue.Send(operation)
	return *done
}

// endServer ends GoBGP's own goroutine.
func endServer(s *server.BgpServer) {
	submit(s, runtime.Goexit)
}

// peerQueues returns the length of the queue from each peer whose goroutines have
// not ended, deleted ones too.
func peerQueues(s *server.BgpServer) (lengths []int) {
	inServer(s, func() {
		if queues := private(reflect.ValueOf(s), "incomings"); queues.Kind() == reflect.Slice {
			for _, queue := range queues.Seq2() {
				if q, ok := queue.Interface().(interface{ Len() int }); ok {
					lengths = append(lengths, q.Len())
				}
			}
		}
	})
	return lengths
}

func runningPeers(s *server.BgpServer) int { return len(peerQueues(s)) }

func queuedMessages(s *server.BgpServer) (count int) {
	for _, length := range peerQueues(s) {
		count += length
	}
	return count
}

// A machine is the state of one peer's state machine.
type machine struct {
	*oc.Neighbor
	// idleSeconds is how long connections are refused after the session ends.
	idleSeconds *float64
}

// withMachine gives f sole access to a peer's, if there is one.
func withMachine(s *server.BgpServer, addr netip.Addr, f func(machine)) {
	inServer(s, func() {
		peers := private(reflect.ValueOf(s), "neighborMap")
		if peers.Kind() != reflect.Map || peers.Type().Key() != reflect.TypeFor[string]() {
			return
		}
		fsm := private(peers.MapIndex(reflect.ValueOf(addr.String())), "fsm")
		lock, conf, idle := privateOf[sync.RWMutex](fsm, "lock"), privateOf[*oc.Neighbor](fsm, "pConf"), privateOf[float64](fsm, "idleHoldTime")
		if lock != nil && conf != nil && idle != nil {
			lock.Lock()
			defer lock.Unlock()
			f(machine{*conf, idle})
		}
	})
}
