package storepb

import "fmt"

// Refuse returns a response that says why a request was not carried out.
func Refuse(code Code, format string, args ...any) *Response {
	return &Response{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Outcome is the response for work that returns nothing but an error.
func Outcome(err error) *Response {
	if err != nil {
		return Refuse(Code_FAILED, "%v", err)
	}
	return &Response{}
}

// OK reports whether there is a response, and it is not a refusal.
func (r *Response) OK() bool { return r != nil && r.Code == Code_OK }
