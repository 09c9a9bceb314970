package runner

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/generate"
)

// ErrDesign is labs.ErrDesign.
var ErrDesign = errors.New("no such lab can be made")

// A badDesign is ErrDesign in words of its own.
type badDesign struct{ error }

func (badDesign) Unwrap() error { return ErrDesign }

// New writes a lab into a folder, and lists its files. It makes nothing for a request that it refuses.
func New(dir string, r generate.Request) ([]string, error) {
	if dir == "" {
		return nil, badDesign{errors.New("the folder's name is empty; name a new folder")}
	}
	if r.Name == "" {
		path, _ := filepath.Abs(dir) // without it the name is refused
		r.Name = filepath.Base(path)
	}
	files, err := generate.Files(r)
	if err != nil {
		return nil, badDesign{err}
	}
	names := slices.Sorted(maps.Keys(files))
	path, err := emptyFolder(dir)
	for i := 0; i < len(names) && err == nil; i++ {
		err = writeNew(filepath.Join(path, names[i]), files[names[i]])
	}
	switch {
	case errors.Is(err, errNotEmpty):
		return nil, fmt.Errorf("%q is not empty; name a new folder", dir)
	case err != nil:
		return nil, fmt.Errorf("cannot write into %q: %w", dir, folder.Cause(err))
	}
	return names, nil
}

func writeNew(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}
