package media

import (
	"errors"
	"io/fs"
	"strings"
)

// folderURL stands for the root of a presentation that is read from a folder.
const folderURL = "http://folder/"

// readFolder reads the manifest and sidecar of a presentation that a Writer made.
func readFolder(dir fs.FS) (*Manifest, *Sidecar, error) {
	manifestData, err1 := fs.ReadFile(dir, ManifestName)
	sidecarData, err2 := fs.ReadFile(dir, SidecarName)
	if err := errors.Join(err1, err2); err != nil {
		return nil, nil, err
	}
	manifest, err1 := ParseManifest(manifestData, folderURL)
	sidecar, err2 := ParseSidecar(sidecarData)
	return manifest, sidecar, errors.Join(err1, err2)
}

// fileName is the file or folder at the presentation's top level that holds r.
func (r *Representation) fileName() string {
	name, _, _ := strings.Cut(strings.TrimPrefix(r.set.manifest.bases[r.element][0], folderURL)+r.lineage().attr("media"), "/")
	return name
}

// Files returns the names at the top level of dir that make up the presentation that a Writer put there.
func Files(dir fs.FS) (map[string]bool, error) {
	manifest, _, err := readFolder(dir)
	if err != nil {
		return nil, err
	}
	names := map[string]bool{ManifestName: true, SidecarName: true}
	for _, set := range manifest.Sets {
		for _, r := range set.Representations {
			names[r.fileName()] = true
		}
	}
	return names, nil
}
