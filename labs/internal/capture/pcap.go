package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/phloem-router/phloem/labs/internal/namespace"
)

// maxRecording keeps a lab that loops from filling the disk.
const maxRecording = 64 << 20

// Record writes an interface's frames as a pcap file until stop is called, which closes it.
// The libraries that can write one would bring all their decoders into every router.
func Record(ns namespace.Namespace, name string, file io.WriteCloser) (stop func() error, err error) {
	const nanosecondMagic, version, ethernet = 0xa1b23c4d, 4<<16 | 2, 1
	w, size := bufio.NewWriter(file), 0
	write := func(fields ...uint32) { _ = binary.Write(w, binary.LittleEndian, fields) } // Flush has any error
	write(nanosecondMagic, version, 0, 0, maxFrame, ethernet)
	l, err := Listen(ns, name, func(f Frame) {
		if size += len(f.Data); size <= maxRecording {
			write(uint32(f.At.Unix()), uint32(f.At.Nanosecond()), uint32(len(f.Data)), uint32(len(f.Data)))
			_, _ = w.Write(f.Data)
		}
	})
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error {
		err := l.Inspect(func() {})
		if l.Close(); size > maxRecording {
			err = errors.Join(err, fmt.Errorf("only the first %d MiB were kept", maxRecording>>20))
		}
		return errors.Join(err, w.Flush(), file.Close())
	}, nil
}
