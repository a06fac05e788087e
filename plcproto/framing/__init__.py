"""What all protocols share: fields, reassembly, the asking end, the answering end, and UDP."""
