package topology

import (
	"errors"
	"io/fs"
	"path"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
)

// configs reads the routers' files, each once however many binds name it.
type configs struct {
	folder.Folder
	read map[configKey][]byte
}

type configKey struct {
	file     string
	software Software
}

func newConfigs(lab folder.Folder) *configs { return &configs{lab, map[configKey][]byte{}} }

// config returns a file as the software can read it, and its name for messages.
func (c *configs) config(file string, software Software) (data []byte, name string, err error) {
	key := configKey{path.Clean(file), software}
	if data, ok := c.read[key]; ok {
		return data, c.Name(file), nil
	}
	data, err = c.Read(file)
	if trimmed := strings.TrimSpace(file); errors.Is(err, fs.ErrNotExist) && trimmed != file {
		return c.config(trimmed, software)
	}
	// Phloem itself does not mind how a file was saved.
	if err == nil && software != Phloem {
		data, err = yamlfile.Plain(c.Name(file), data)
	}
	if err == nil {
		c.read[key] = data
	}
	return data, c.Name(file), err
}
