package runner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"reflect"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// A recorder saves what a run would otherwise take with it.
type recorder struct {
	// root is opened before the sandbox hides any of the machine's files.
	root *os.Root
	// folder is the lab's own within root.
	folder string
	stops  map[string]func() error // of the captures, by file
}

// openKeep returns nil if nothing is to be kept.
func openKeep(dir string) (*os.Root, error) {
	if dir == "" {
		return nil, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, fmt.Errorf("cannot keep the lab's records in %q: %w", dir, errors.Unwrap(err))
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		return nil, cmp.Or(err, fmt.Errorf("%q is not empty; keep the lab's records in a new folder", dir))
	}
	return os.OpenRoot(dir)
}

// record starts one capture for each link. A router's end is the one that a step may move.
func (l *lab) record() error {
	k := l.recorder
	if k == nil {
		return nil
	}
	if err := k.root.MkdirAll(k.folder, 0o755); err != nil {
		return err
	}
	k.stops = map[string]func() error{}
	for _, link := range l.Links {
		a, b := link.Ends[0], link.Ends[1]
		name := fmt.Sprintf("%s-%s_%s-%s.pcap", a.Node, a.Interface, b.Node, b.Interface)
		if l.Node(a.Node).IsRouter() {
			a = b
		}
		file, err := k.root.Create(path.Join(k.folder, name))
		if err != nil {
			return err
		}
		stop, err := capture.Record(l.Namespace(a.Node), a.Interface, file)
		if err != nil {
			return fmt.Errorf("capturing on %s: %w", a, err)
		}
		k.stops[name] = stop
	}
	return nil
}

// keep ends the captures and writes the rest. What goes wrong becomes a note, and is no verdict.
func (l *lab) keep(ctx context.Context, c *check.Checker, r *report.Report) {
	k := l.recorder
	if k == nil {
		return
	}
	note := func(name string, err error) {
		if err != nil {
			r.Notes = append(r.Notes, fmt.Sprintf("%s is not whole: %v", path.Join(k.root.Name(), k.folder, name), err))
		}
	}
	save := func(name string, data []byte, err error) {
		note(name, errors.Join(err, k.root.WriteFile(path.Join(k.folder, name), data, 0o644)))
	}
	saveJSON := func(name string, document any) {
		var text bytes.Buffer
		err := report.WriteJSON(&text, document)
		save(name, text.Bytes(), err)
	}
	for _, name := range slices.Sorted(maps.Keys(k.stops)) {
		note(name, k.stops[name]())
	}
	for name, topics := range c.State(context.WithoutCancel(ctx)) {
		saveJSON(name+".state.json", mergeTopics(topics))
		log, err := deploy.Log(l.Name, name)
		save(name+".log", log, err)
	}
	saveJSON("report.json", r)
	r.Notes = append(r.Notes, fmt.Sprintf("Logs, state and captures are in %s.", k.root.Name()))
}

// mergeTopics makes one report of several, each of which fills other fields.
func mergeTopics(topics map[status.Topic]status.Report) (whole status.Report) {
	for _, part := range topics {
		for field, value := range reflect.ValueOf(part).Fields() {
			if !value.IsZero() {
				reflect.ValueOf(&whole).Elem().FieldByIndex(field.Index).Set(value)
			}
		}
	}
	return whole
}
