package httpguard

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// ParseOrigin returns a site's origin as a browser sends it in the Origin header.
func ParseOrigin(text string) (string, error) {
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(strings.TrimSpace(text), "/")))
	web := err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
	if !web || u.String() != u.Scheme+"://"+u.Host || strings.Contains(u.Host, "*") {
		return "", fmt.Errorf("%q is not the origin of one site, such as https://fleet.example.org or http://localhost:5173", text)
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return strings.TrimSuffix(u.String(), usualPort), nil
}

// share sets the CORS headers if the request is from one of the guard's origins, and reports whether it is.
func (g Guard) share(answer http.Header, r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if len(g.Origins) > 0 {
		answer.Add("Vary", "Origin")
	}
	if !slices.Contains(g.Origins, origin) {
		return false
	}
	answer.Set("Access-Control-Allow-Origin", origin)
	answer.Set("Access-Control-Expose-Headers", "ETag, Retry-After, Transnet-Complete, Transnet-Stale")
	return true
}

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

// allow answers a preflight, which never has the token. The request that follows is checked like any other.
func allow(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD, PUT, POST, DELETE")
	w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	w.Header().Set("Access-Control-Allow-Private-Network", "true")
	w.Header().Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
}

// withQueryToken moves a token from the query to the header, which an EventSource cannot set (RFC 6750, 2.3).
func withQueryToken(r *http.Request) *http.Request {
	const name = "access_token"
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil || !query.Has(name) || !strings.Contains(r.Header.Get("Accept"), "text/event-stream") {
		return r
	}
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+query.Get(name))
	query.Del(name)
	r.URL.RawQuery = query.Encode()
	return r
}
