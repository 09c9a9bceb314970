package router

import (
	"path/filepath"

	"github.com/phloem-router/phloem/internal/control"
)

const usualGoBGPSocket = "gobgp.sock"

// gobgpSocket is where the gobgp client connects unless the file says. Routers whose
// control sockets share a folder each get their own.
func gobgpSocket(controlSocket string) string {
	if folder, name := filepath.Split(controlSocket); name == filepath.Base(control.DefaultSocket) {
		return filepath.Join(folder, usualGoBGPSocket)
	}
	return controlSocket + ".gobgp"
}
