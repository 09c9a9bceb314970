package config

import (
	"cmp"
	"time"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// URD holds the settings of the key urd. Zero stands for the default.
type URD struct {
	Port uint16
	// Wait is how long a request waits for its report.
	Wait time.Duration
	// Timeout bounds one connection, and Connections those of one interface at a time.
	Timeout     time.Duration
	Connections int
}

// WithDefaults fills in what the file leaves out.
func (u URD) WithDefaults() URD {
	return URD{
		Port: cmp.Or(u.Port, 659), Wait: cmp.Or(u.Wait, 3*time.Minute),
		Timeout: cmp.Or(u.Timeout, 5*time.Second), Connections: cmp.Or(u.Connections, 64),
	}
}

func readURD(n yamlfile.Node) (u URD) {
	if n.IsScalar() {
		n.Errorf(`this holds URD's port and bounds; to enable URD, write "urd: true" under an interface`)
		return u
	}
	m := n.Mapping("port", "wait", "timeout", "connections")
	// Linux's routing rules cannot name port 65535.
	if port, ok := m.Get("port").Int(1, 65534); ok {
		u.Port = uint16(port)
	}
	if connections, ok := m.Get("connections").Int(1, 1024); ok {
		u.Connections = int(connections)
	}
	u.Wait, _ = m.Get("wait").Duration(time.Second, time.Hour)
	u.Timeout, _ = m.Get("timeout").Duration(100*time.Millisecond, time.Minute)
	return u
}
