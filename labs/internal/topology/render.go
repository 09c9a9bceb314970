package topology

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"path"
	"slices"
	"strings"
	"text/template"
	"time"

	"github.com/goccy/go-yaml"
	"github.com/hellt/envsubst"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
)

// renderTimeout ends the wait for a template that loops without writing.
const renderTimeout = 10 * time.Second

var errTooLong = fmt.Errorf("it makes more than %d MiB of text", yamlfile.MaxSize>>20)

// render does to a file what containerlab does before it reads the YAML: it runs it as a Go
// template, and then puts in the environment's variables.
func render(lab folder.Folder, data []byte) ([]byte, error) {
	name := lab.Name(lab.Topology)
	plain, err := yamlfile.Plain(name, data)
	if err != nil {
		return nil, err
	}
	text := plain
	if bytes.Contains(text, []byte("{{")) {
		text, err = runTemplate(lab, text)
	}
	if err == nil && bytes.Contains(text, []byte("$")) {
		text, err = envsubst.BytesRestrictedNoReplace(text, false, false, true, true)
	}
	switch {
	case err != nil:
		return nil, errors.New(terminal.Escape(name + ": " + err.Error()))
	case bytes.Equal(text, plain):
		return data, nil
	}
	return text, nil
}

func runTemplate(lab folder.Folder, text []byte) ([]byte, error) {
	t, err := template.New(lab.Topology).Funcs(templateFunctions).Parse(string(text))
	if err != nil {
		return nil, err
	}
	parts, _ := lab.List("clab_templates")
	for _, name := range slices.DeleteFunc(parts, func(name string) bool { return path.Ext(name) != ".gotmpl" }) {
		part, err := lab.Read("clab_templates/" + name)
		if err == nil {
			_, err = t.New(name).Parse(string(part))
		}
		if err != nil {
			return nil, err
		}
	}
	variables, err := readVariables(lab)
	if err != nil {
		return nil, err
	}
	var out boundedBuffer
	done := make(chan error, 1)
	go func() { done <- t.Execute(&out, variables) }()
	select {
	case err = <-done:
		return out.text, err
	case <-time.After(renderTimeout):
		return nil, fmt.Errorf("the template has not ended after %v", renderTimeout)
	}
}

type boundedBuffer struct{ text []byte }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if len(b.text)+len(p) > yamlfile.MaxSize {
		return 0, errTooLong
	}
	b.text = append(b.text, p...)
	return len(p), nil
}

// readVariables merges the files NAME.clab_vars.*, in the order of their names.
func readVariables(lab folder.Folder) (all any, err error) {
	names, _ := lab.List(".")
	for _, name := range names {
		if !strings.HasPrefix(name, strings.TrimSuffix(lab.Topology, path.Ext(lab.Topology))+"_vars.") ||
			!slices.Contains([]string{".yml", ".yaml", ".json"}, path.Ext(name)) {
			continue
		}
		data, err := lab.Read(name)
		if err == nil { // this bounds its size and depth, and explains its mistakes
			_, err = yamlfile.Parse(lab.Name(name), data)
		}
		if err == nil {
			data, err = yamlfile.Plain(lab.Name(name), data)
		}
		var more map[string]any
		if err == nil {
			err = yaml.Unmarshal(data, &more)
		}
		if err != nil {
			return nil, err
		}
		all = merge(all, more)
	}
	return all, nil
}

func merge(old, later any) any {
	into, ok := old.(map[string]any)
	from, alike := later.(map[string]any)
	if !ok || !alike || into == nil {
		return later
	}
	for key, value := range from {
		into[key] = merge(into[key], value)
	}
	return into
}

// withGitNames puts the branch and the commit of the lab's folder into its name.
func (c *configs) withGitNames(name string) string {
	for variable, flag := range map[string]string{"__gitBranch__": "--abbrev-ref", "__gitHash__": "--short=7"} {
		if !strings.Contains(name, variable) {
			continue
		}
		said, err := exec.Command("git", "-C", c.Path("."), "rev-parse", flag, "HEAD").Output()
		if err != nil {
			said = []byte("none")
		}
		name = strings.ReplaceAll(name, variable, strings.ReplaceAll(strings.TrimSpace(string(said)), "/", "-"))
	}
	return name
}
