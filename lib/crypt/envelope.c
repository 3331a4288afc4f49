#include "crypt/envelope.h"

void envelope_encode(struct encoder *out, const struct envelope *envelope)
{
	put_bytes(out, envelope->salt, SALT_BYTES);
	put_bytes(out, envelope->nonce, NONCE_BYTES);
	put_bytes(out, envelope->tag, TAG_BYTES);
	put_u32(out, envelope->length);
	put_u64(out, envelope->stamp);
}

void envelope_decode(struct decoder *in, struct envelope *envelope)
{
	get_bytes(in, envelope->salt, SALT_BYTES);
	get_bytes(in, envelope->nonce, NONCE_BYTES);
	get_bytes(in, envelope->tag, TAG_BYTES);
	envelope->length = get_u32(in);
	envelope->stamp = get_u64(in);
}
