package origin

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"braid/internal/api"
	"braid/internal/energyplan"
	"braid/media"
	"braid/origin/internal/store"
)

// plansAtOnce bounds the memory and processor time that planning takes from serving.
const plansAtOnce = 2

// servePlan runs BSA for a client that would rather not spend its own energy on it.
func (o *Origin) servePlan(w http.ResponseWriter, r *http.Request) {
	request, err := energyplan.ParseQuery(r.URL.Query())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	select {
	case o.planning <- struct{}{}:
		defer func() { <-o.planning }()
	case <-r.Context().Done():
		return
	}
	options, err := o.planOptions(r.Context(), r.URL.Query().Get("sidecar"), request.Power)
	if err != nil {
		http.Error(w, "sidecar has to be the path of a quality.json on this origin", http.StatusNotFound)
		return
	}
	if request.First >= len(options) {
		http.Error(w, fmt.Sprintf("first is beyond the title's %d segments", len(options)), http.StatusBadRequest)
		return
	}
	api.Write(w, energyplan.New(options).Answer(request))
}

func (o *Origin) planOptions(ctx context.Context, sidecarPath string, power energyplan.Power) ([][]energyplan.Option, error) {
	data, err := store.ReadFile(ctx, o.store, strings.TrimPrefix(sidecarPath, "/"), store.MaxSidecarSize)
	if err != nil {
		return nil, err
	}
	sidecar, err := media.ParseSidecar(data)
	if err != nil {
		return nil, err
	}
	var options [][]energyplan.Option
	for n, rung := range sidecar.Representations {
		if n == 0 {
			options = make([][]energyplan.Option, len(rung.Segments))
		}
		if len(rung.Segments) != len(options) {
			return nil, fmt.Errorf("the rungs of %s differ in length", sidecarPath)
		}
		for i, s := range rung.Segments {
			options[i] = append(options[i], energyplan.Option{Quality: s.SSIM, Joules: power.Joules(s.Size, s.Duration)})
		}
	}
	return options, nil
}
