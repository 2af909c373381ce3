"""What tests share: dense reference algebra, editable pixel files, a loopback archive and the stored stars."""
