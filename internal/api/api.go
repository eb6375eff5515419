// Package api reads and writes the JSON of Braid's servers.
package api

import (
	"encoding/json"
	"fmt"
	"mime"
	"net/http"
)

const maxRequest = 4 << 10

// Write answers with value.
func Write(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value)
}

// Change handles a request to change something. Once apply has done so, show answers with the new state.
func Change[T any](apply func(T) error, show http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// A form on another site cannot send this type, even in a browser that names no origin.
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
			http.Error(w, "braid: send the change as application/json", http.StatusUnsupportedMediaType)
			return
		}
		var change T
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&change); err != nil {
			http.Error(w, fmt.Sprintf("braid: the change cannot be read: %v", err), http.StatusBadRequest)
		} else if err := apply(change); err != nil {
			http.Error(w, "braid: "+err.Error(), http.StatusUnprocessableEntity)
		} else {
			show(w, r)
		}
	}
}
